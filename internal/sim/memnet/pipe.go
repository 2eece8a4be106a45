package memnet

import (
	"bytes"
	"errors"
	"io"
	"sync"
	"time"
)

// window is how many bytes a writer may be ahead of its reader.
const window = 4 << 20

var errReset = errors.New("the stream was reset")

// pipe is one end of a stream.
type pipe struct {
	link     *link
	far      *pipe
	changed  *sync.Cond
	in       bytes.Buffer
	unread   int   // bytes written here that the far end has not read
	readErr  error // returned once in is empty
	writeErr error
}

func newPipes(l *link) (near, far *pipe) {
	mu := &l.host.net.mu
	near = &pipe{link: l, changed: sync.NewCond(mu)}
	far = &pipe{link: l.far, changed: sync.NewCond(mu), far: near}
	near.far = far
	l.pipes[near], l.far.pipes[far] = true, true
	return near, far
}

// tell runs change on the far end once it has crossed the link.
func (p *pipe) tell(change func(far *pipe)) { p.send(0, change) }

// send is tell, with some bytes. It returns how long they take to leave.
func (p *pipe) send(bytes int, change func(far *pipe)) time.Duration {
	if p.link.closed {
		return 0
	}
	return p.link.out.push(bulk, bytes, func() {
		p.changed.L.Lock()
		defer p.changed.L.Unlock()
		change(p.far)
		p.far.changed.Broadcast()
	})
}

func (p *pipe) Read(b []byte) (int, error) {
	p.changed.L.Lock()
	defer p.changed.L.Unlock()
	for p.in.Len() == 0 {
		if p.readErr != nil {
			return 0, p.readErr
		}
		p.changed.Wait()
	}
	n, _ := p.in.Read(b)
	p.tell(func(far *pipe) { far.unread -= n })
	return n, nil
}

// Write returns once its bytes have left, so that streams take turns at an uplink.
func (p *pipe) Write(b []byte) (int, error) {
	var leaving time.Duration
	defer func() { time.Sleep(leaving) }()
	p.changed.L.Lock()
	defer p.changed.L.Unlock()
	for p.writeErr == nil && p.unread >= window {
		p.changed.Wait()
	}
	if p.writeErr != nil {
		return 0, p.writeErr
	}
	data := bytes.Clone(b)
	p.unread += len(data)
	leaving = p.send(len(data), func(far *pipe) {
		if far.readErr == nil {
			far.in.Write(data)
		}
	})
	return len(b), nil
}

func (p *pipe) StopReading() {
	p.changed.L.Lock()
	defer p.changed.L.Unlock()
	p.in.Reset()
	p.readErr = errReset
	p.changed.Broadcast()
	p.tell(func(far *pipe) { far.writeErr = errReset })
}

func (p *pipe) Finish() { p.end(io.EOF) }
func (p *pipe) Abort()  { p.end(errReset) }

func (p *pipe) end(farReads error) {
	p.StopReading()
	p.changed.L.Lock()
	defer p.changed.L.Unlock()
	p.breakOff()
	p.tell(func(far *pipe) {
		if far.readErr == nil {
			far.readErr = farReads
		}
	})
}

func (p *pipe) breakOff() {
	p.readErr, p.writeErr = errReset, errReset
	delete(p.link.pipes, p)
	p.changed.Broadcast()
}
