package wire

import (
	"context"
	"errors"

	"github.com/michord/michord/internal/formats/codec"
)

var tooBusy = refusal("the node is too busy: try again")

var errNoRoomToReply = busyError{errors.New("the node is too busy to send its reply: try again")}

// reserve counts u against the peer's quota and the node's. If either has no room, it counts
// nothing and reports false.
func (c *conn) reserve(u usage, bulk bool) bool {
	if !c.peer.serving.reserve(u, bulk) {
		return false
	}
	if !c.endpoint.serving.reserve(u, bulk) {
		c.peer.serving.release(u)
		return false
	}
	return true
}

func (c *conn) release(u usage) {
	c.endpoint.serving.release(u)
	c.peer.serving.release(u)
}

// startHandler runs serve on a new goroutine, for a request of size bytes. It reports false if
// the quotas have no room, or if the endpoint has closed.
func (c *conn) startHandler(size int, bulk bool, serve func()) bool {
	u := usage{1, int64(size)}
	if !c.reserve(u, bulk) {
		return false
	}
	c.addBusy(1)
	done := func() {
		c.release(u)
		c.addBusy(-1)
	}
	started := c.endpoint.tasks.Go(func(context.Context) {
		defer done()
		serve()
	})
	if !started {
		done()
	}
	return started
}

// serveCall starts the handler for a call, or refuses the call. It does not block.
func (c *conn) serveCall(f frame) {
	fail := func(why failure) {
		if c.send(frame{kind: frameFailure, call: f.call, payload: codec.Encode(why)}.encode()) != nil {
			c.link.Close() // Otherwise a caller without a deadline would wait for ever.
		}
	}
	h, refused := c.endpoint.handlerFor(f, c.link.Level())
	if refused != nil {
		fail(*refused)
		return
	}
	ctx, done := c.ctx, func() {}
	if h.bulk {
		ctx, done = c.cancellable(f.call)
	}
	started := c.startHandler(len(f.payload), h.bulk, func() {
		defer done()
		ctx := ctx
		if f.timeout > 0 {
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeout(ctx, f.timeout)
			defer cancel()
		}
		payload, err := h.call(ctx, c.link.Peer(), f.payload)
		if err == nil {
			err = c.reply(ctx, f.method, h.bulk, frame{kind: frameReply, call: f.call, payload: payload}.encode())
		}
		if err != nil {
			fail(failureOf(err))
		}
	})
	if !started {
		done()
		fail(*tooBusy)
	}
}

// reply sends a call's reply. A small reply is a control frame even for a bulk call, so that
// the acknowledgement of a body does not wait behind bodies that are going the other way. A
// large one counts against the quotas while it waits for room on the link.
func (c *conn) reply(ctx context.Context, method string, bulk bool, frame []byte) error {
	if !bulk || len(frame) <= smallFrame {
		return c.send(frame)
	}
	waiting := usage{bytes: int64(len(frame))}
	if !c.reserve(waiting, true) {
		return errNoRoomToReply
	}
	defer c.release(waiting)
	return c.waitAndSendBulk(ctx, method, frame)
}

// Pipe starts the handler for a transfer that the peer has opened. If the quotas have no room,
// sending the refusal needs a goroutine too, which runs outside them. The link's limit on
// streams bounds the number of those.
func (c *conn) Pipe(p Pipe) {
	e, from, level := c.endpoint, c.link.Peer(), c.link.Level()
	if c.startHandler(0, true, func() { e.serveStream(c.ctx, from, level, p, nil) }) {
		return
	}
	if !e.tasks.Go(func(context.Context) { e.serveStream(c.ctx, from, level, p, tooBusy) }) {
		p.Abort()
	}
}

// serveStream reads a transfer's first block, and runs its handler. If failed is set, it sends
// that failure instead.
func (e *Endpoint) serveStream(ctx context.Context, from ID, level int, pipe Pipe, failed *failure) {
	s := newStream(ctx, pipe, func() {})
	defer s.end(pipe.Finish)
	first, err := s.ReadBlock(nil)
	if err != nil {
		return
	}
	f, err := decodeFrame(first)
	if err != nil || f.kind != frameOpen {
		return
	}
	var h handler
	if failed == nil {
		h, failed = e.handlerFor(f, level)
	}
	if failed == nil {
		if err := h.stream(ctx, from, f.payload, s); err != nil {
			failed = new(failureOf(err))
		}
	}
	if failed != nil {
		// The other side may be writing, and would not read the failure until its write fails.
		pipe.StopReading()
		s.fail(*failed)
	}
}
