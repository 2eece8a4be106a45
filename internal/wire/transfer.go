package wire

import (
	"context"
	"errors"

	"github.com/michord/michord/internal/formats/codec"
)

// Transfer is a method that exchanges more data than fits in a frame. Each use has a stream of
// its own, so that it delays no calls, and control traffic goes ahead of it. The stream starts
// with a Header.
type Transfer[Header any] struct {
	// Name identifies the method on the wire.
	Name string
	// Limit, if set, bounds the transfers of this method that a node has open to one peer. Open
	// waits while the limit is reached, so that this method cannot take the streams that others
	// need.
	Limit int
}

// Handle registers the transfer's handler on e. An error from serve reaches the other side as
// the result of its next read.
func (m Transfer[Header]) Handle(e *Endpoint, serve func(ctx context.Context, from ID, h Header, s *Stream) error) {
	e.register(m.Name, handler{stream: func(ctx context.Context, from ID, payload []byte, s *Stream) error {
		h, err := codec.Decode[Header](payload)
		if err != nil {
			return err
		}
		return serve(ctx, from, h, s)
	}})
}

// Open starts a transfer with a peer, which may be this node itself. The stream is aborted
// when ctx ends. The caller must close it.
func (m Transfer[Header]) Open(ctx context.Context, e *Endpoint, peer Peer, h Header) (*Stream, error) {
	open := frame{kind: frameOpen, ring: e.ringID(), method: m.Name, payload: codec.Encode(h)}.encode()
	if err := checkSize(len(open)); err != nil {
		return nil, unsentError{err}
	}
	pipe, release, err := e.openPipe(ctx, peer, m.Name, m.Limit)
	if err != nil {
		return nil, err
	}
	s := newStream(ctx, pipe, release)
	if err := s.write(0, open); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// openPipe opens a pipe to a peer. The caller calls release when it has finished with the
// pipe.
func (e *Endpoint) openPipe(ctx context.Context, peer Peer, method string, limit int) (pipe Pipe, release func(), err error) {
	if err := ctx.Err(); err != nil {
		return nil, nil, unsentError{err}
	}
	if peer.ID == e.self {
		near, far := localPipes()
		if !e.tasks.Go(func(ctx context.Context) { e.serveStream(ctx, e.self, TopLevel, far, nil) }) {
			return nil, nil, unsentError{errClosed}
		}
		return near, func() {}, nil
	}
	err = e.pool.withConn(ctx, peer, func(c *conn) (err error) {
		pipe, release, err = c.openLimited(ctx, method, limit)
		return err
	})
	return pipe, release, err
}

// openLimited is like openPipe, but first waits until fewer than limit transfers of the method
// are open. Zero means no limit.
func (c *conn) openLimited(ctx context.Context, method string, limit int) (Pipe, func(), error) {
	if limit == 0 {
		return c.openPipe(ctx)
	}
	open := c.budgetOf(method, limit).transfers
	if err := c.acquire(ctx, open, 1); err != nil {
		return nil, nil, unsentError{err}
	}
	pipe, release, err := c.openPipe(ctx)
	if err != nil {
		open.Release(1)
		return nil, nil, err
	}
	return pipe, func() {
		release()
		open.Release(1)
	}, nil
}

// openPipe opens a pipe on the link. It fails at once if this side has maxStreams open. Below
// that it may still have to wait, until the peer has finished with streams that this side has
// closed.
func (c *conn) openPipe(ctx context.Context) (pipe Pipe, release func(), err error) {
	c.mu.Lock()
	c.openStreams++
	full := c.openStreams > maxStreams
	c.mu.Unlock()
	c.addBusy(1)
	release = func() {
		c.addBusy(-1)
		c.mu.Lock()
		defer c.mu.Unlock()
		c.openStreams--
	}
	if !full {
		openCtx, cancel := context.WithTimeout(ctx, dialTimeout)
		defer cancel()
		if pipe, err = c.link.OpenPipe(openCtx); err == nil {
			return pipe, release, nil
		}
		full = openCtx.Err() != nil && ctx.Err() == nil
	}
	release()
	if full {
		err = busyError{errors.New("the limit of transfers with that node is reached: try again")}
	}
	return nil, nil, unsentError{err}
}
