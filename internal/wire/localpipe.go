package wire

import "io"

// localPipe is one end of a transfer from a node to itself.
type localPipe struct {
	*io.PipeReader
	*io.PipeWriter
}

func localPipes() (near, far localPipe) {
	near.PipeReader, far.PipeWriter = io.Pipe()
	far.PipeReader, near.PipeWriter = io.Pipe()
	return near, far
}

func (p localPipe) StopReading() { _ = p.PipeReader.Close() }
func (p localPipe) Abort()       { p.Finish() }

func (p localPipe) Finish() {
	p.StopReading()
	_ = p.PipeWriter.Close()
}
