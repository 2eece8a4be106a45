package wire

import (
	"context"
	"errors"

	"github.com/michord/michord/internal/formats/codec"
)

var tooBusy = refusal("the node is too busy: try again")

var errNoRoomToReply = busyError{errors.New("the node is too busy to send its reply: try again")}

// take counts l, unless the node serves too much already, in all or for this peer.
func (c *conn) take(l load, bulk bool) bool {
	if !c.remote.serving.take(l, bulk) {
		return false
	}
	if !c.endpoint.serving.take(l, bulk) {
		c.remote.serving.give(l)
		return false
	}
	return true
}

func (c *conn) give(l load) {
	c.endpoint.serving.give(l)
	c.remote.serving.give(l)
}

// spawn runs a handler that holds size bytes, if the quotas allow.
func (c *conn) spawn(size int, bulk bool, serve func()) bool {
	l := load{1, int64(size)}
	if !c.take(l, bulk) {
		return false
	}
	c.addBusy(1)
	done := func() {
		c.give(l)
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

func (c *conn) serveCall(f frame) {
	fail := func(why failure) {
		if c.send(frame{kind: frameFailure, call: f.call, payload: codec.Encode(why)}.encode()) != nil {
			c.link.Close() // or a caller with no deadline would wait for good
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
	started := c.spawn(len(f.payload), h.bulk, func() {
		defer done()
		ctx := ctx
		if f.patience > 0 {
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeout(ctx, f.patience)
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

// reply sends a call's reply. A small one is control even for a bulk call: the
// word that a body has arrived should not wait behind bodies going the other way.
func (c *conn) reply(ctx context.Context, method string, bulk bool, frame []byte) error {
	if !bulk || len(frame) <= smallFrame {
		return c.send(frame)
	}
	waiting := load{bytes: int64(len(frame))}
	if !c.take(waiting, true) {
		return errNoRoomToReply
	}
	defer c.give(waiting)
	return c.sendInTurn(ctx, method, frame)
}

// Pipe refuses a transfer outside the quotas, since that takes a moment. The
// link's limit on streams bounds such refusals.
func (c *conn) Pipe(p Pipe) {
	e, from, level := c.endpoint, c.link.Peer(), c.link.Level()
	if !c.spawn(0, true, func() { e.serveStream(c.ctx, from, level, p, nil) }) &&
		!e.tasks.Go(func(context.Context) { e.serveStream(c.ctx, from, level, p, tooBusy) }) {
		p.Abort()
	}
}

// serveStream runs a transfer's handler, unless it has failed already.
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
		// The other side may be writing, and would not read until that fails.
		pipe.StopReading()
		s.fail(*failed)
	}
}
