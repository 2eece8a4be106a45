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
	remote   *pipe
	changed  *sync.Cond
	in       bytes.Buffer
	unread   int   // bytes written here that the remote end has not read
	readErr  error // returned once in is empty
	writeErr error
}

func newPipes(l *link) (near, remote *pipe) {
	mu := &l.host.net.mu
	near = &pipe{link: l, changed: sync.NewCond(mu)}
	remote = &pipe{link: l.remote, changed: sync.NewCond(mu), remote: near}
	near.remote = remote
	l.pipes[near], l.remote.pipes[remote] = true, true
	return near, remote
}

// signal runs change on the remote end, after the link's delay.
func (p *pipe) signal(change func(remote *pipe)) { p.send(0, change) }

// send is signal for a message with so many bytes. It returns how long they take to
// leave.
func (p *pipe) send(bytes int, change func(remote *pipe)) time.Duration {
	if p.link.closed {
		return 0
	}
	return p.link.out.push(bulk, bytes, func() {
		p.changed.L.Lock()
		defer p.changed.L.Unlock()
		change(p.remote)
		p.remote.changed.Broadcast()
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
	p.signal(func(remote *pipe) { remote.unread -= n })
	return n, nil
}

// Write returns once its bytes have left the host, so that streams share an uplink fairly.
func (p *pipe) Write(b []byte) (int, error) {
	var sendTime time.Duration
	defer func() { time.Sleep(sendTime) }()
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
	sendTime = p.send(len(data), func(remote *pipe) {
		if remote.readErr == nil {
			remote.in.Write(data)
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
	p.signal(func(remote *pipe) { remote.writeErr = errReset })
}

func (p *pipe) Finish() { p.end(io.EOF) }
func (p *pipe) Abort()  { p.end(errReset) }

func (p *pipe) end(remoteErr error) {
	p.StopReading()
	p.changed.L.Lock()
	defer p.changed.L.Unlock()
	p.fail()
	p.signal(func(remote *pipe) {
		if remote.readErr == nil {
			remote.readErr = remoteErr
		}
	})
}

// fail makes this end's reads and writes return errReset.
func (p *pipe) fail() {
	p.readErr, p.writeErr = errReset, errReset
	delete(p.link.pipes, p)
	p.changed.Broadcast()
}
