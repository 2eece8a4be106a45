package wire

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/michord/michord/internal/codec"
)

// Transfer is an exchange too large for one frame. It has a stream of its own,
// so that it holds up no calls.
type Transfer[Header any] struct{ Name string }

// Handle serves the transfer on e. An error from serve reaches the other side
// as the result of its next read.
func (m Transfer[Header]) Handle(e *Endpoint, serve func(ctx context.Context, from ID, h Header, s *Stream) error) {
	e.register(m.Name, handler{stream: func(ctx context.Context, from ID, payload []byte, s *Stream) error {
		h, err := codec.Decode[Header](payload)
		if err != nil {
			return err
		}
		return serve(ctx, from, h, s)
	}})
}

// Open starts a transfer with peer, which may be this node itself. The stream
// is aborted when ctx ends. The caller closes it.
func (m Transfer[Header]) Open(ctx context.Context, e *Endpoint, peer Peer, h Header) (*Stream, error) {
	pipe, release, err := e.openPipe(ctx, peer)
	if err != nil {
		return nil, err
	}
	s := newStream(ctx, pipe, release)
	open := frame{kind: frameOpen, ring: e.Ring(), method: m.Name, payload: codec.Encode(h)}
	if err := s.WriteBlock(open.encode()); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func (e *Endpoint) openPipe(ctx context.Context, peer Peer) (pipe Pipe, release func(), err error) {
	if peer.ID == e.self {
		near, far := localPipes()
		if !e.crew.Go(func(ctx context.Context) { e.serveStream(ctx, e.self, far) }) {
			return nil, nil, unsentError{errClosed}
		}
		return near, func() {}, nil
	}
	c, err := e.connect(ctx, peer)
	if err != nil {
		return nil, nil, err
	}
	c.addBusy(1)
	if pipe, err = c.link.OpenPipe(ctx); err != nil {
		c.addBusy(-1)
		return nil, nil, unsentError{err}
	}
	return pipe, func() { c.addBusy(-1) }, nil
}

func (e *Endpoint) serveStream(ctx context.Context, from ID, pipe Pipe) {
	s := newStream(ctx, pipe, func() {})
	defer s.end(pipe.Finish)
	first, err := s.ReadBlock(nil)
	if err != nil {
		return
	}
	f, err := decodeFrame(first)
	if err != nil {
		return
	}
	h, failed := e.handlerFor(f)
	if failed == nil && h.stream == nil {
		failed = &failure{Message: f.method + " is not a transfer", Unsent: true}
	}
	if failed == nil {
		if err := h.stream(ctx, from, f.payload, s); err != nil {
			failed = new(failureOf(err))
		}
	}
	if failed != nil {
		// The other side may be writing, and would not read until that fails.
		pipe.StopReading()
		_ = s.write(failureBit, codec.Encode(*failed)) // or it sees the stream break
	}
}

// failureBit, in the length of a block, marks the handler's error.
const failureBit = 1 << 31

// Stream carries blocks of bytes, each of at most MaxFrame. One goroutine may
// read while another writes.
type Stream struct {
	ctx     context.Context
	pipe    Pipe
	in      *bufio.Reader
	out     []byte
	release func()
	once    sync.Once
}

func newStream(ctx context.Context, pipe Pipe, release func()) *Stream {
	unwatch := context.AfterFunc(ctx, pipe.Abort)
	return &Stream{ctx: ctx, pipe: pipe, in: bufio.NewReader(pipe), release: func() {
		unwatch()
		release()
	}}
}

// Close abandons whatever has not been read or delivered.
func (s *Stream) Close() { s.end(s.pipe.Abort) }

func (s *Stream) end(how func()) {
	s.once.Do(func() {
		how()
		s.release()
	})
}

// WriteBlock sends b, which the caller may then reuse.
func (s *Stream) WriteBlock(b []byte) error { return s.write(0, b) }

func (s *Stream) write(flags uint32, b []byte) error {
	s.out = append(binary.BigEndian.AppendUint32(s.out[:0], flags|uint32(len(b))), b...)
	_, err := s.pipe.Write(s.out)
	return s.explain(err)
}

// ReadBlock returns the next block, in buf if it fits. Each exchange marks its
// own end, so the end of the stream is io.ErrUnexpectedEOF.
func (s *Stream) ReadBlock(buf []byte) ([]byte, error) {
	var head [4]byte
	if _, err := io.ReadFull(s.in, head[:]); err != nil {
		return nil, s.explain(err)
	}
	word := binary.BigEndian.Uint32(head[:])
	size := int(word &^ failureBit)
	if size > MaxFrame {
		return nil, fmt.Errorf("a block of %d bytes is past the limit of %d", size, MaxFrame)
	}
	if size > cap(buf) {
		buf = make([]byte, size)
	}
	buf = buf[:size]
	if _, err := io.ReadFull(s.in, buf); err != nil {
		return nil, s.explain(err)
	}
	if word&failureBit == 0 {
		return buf, nil
	}
	failed, err := codec.Decode[failure](buf)
	if err != nil {
		return nil, err
	}
	return nil, failed.err()
}

func (s *Stream) explain(err error) error {
	switch {
	case err == nil:
		return nil
	case s.ctx.Err() != nil:
		return s.ctx.Err()
	case errors.Is(err, io.EOF):
		return io.ErrUnexpectedEOF
	}
	return err
}

// Write sends v as one block.
func Write[T any](s *Stream, v T) error { return s.WriteBlock(codec.Encode(v)) }

// Read takes one block that Write sent.
func Read[T any](s *Stream) (T, error) {
	b, err := s.ReadBlock(nil)
	if err != nil {
		var none T
		return none, err
	}
	return codec.Decode[T](b)
}

// localPipe joins a node to itself.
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
