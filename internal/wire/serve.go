package wire

import (
	"context"

	"github.com/michord/michord/internal/codec"
)

var tooBusy = refusal("the node is too busy: try again")

// spawn runs a handler that holds size bytes, unless the node serves too much
// already, in all or for this peer.
func (c *conn) spawn(size int, serve func()) bool {
	node, peer := &c.endpoint.serving, &c.remote.serving
	if !peer.take(size) {
		return false
	}
	if !node.take(size) {
		peer.give(size)
		return false
	}
	c.addBusy(1)
	done := func() {
		node.give(size)
		peer.give(size)
		c.addBusy(-1)
	}
	started := c.endpoint.crew.Go(func(context.Context) {
		defer done()
		serve()
	})
	if !started {
		done()
	}
	return started
}

func (c *conn) serveCall(f frame) {
	answer := func(kind frameKind, payload []byte) error {
		return c.send(frame{kind: kind, call: f.call, payload: payload}.encode())
	}
	fail := func(why failure) {
		if answer(frameFailure, codec.Encode(why)) != nil {
			c.link.Close() // or a caller with no deadline would wait for good
		}
	}
	h, refused := c.endpoint.handlerFor(f, c.link.Level())
	if refused != nil {
		fail(*refused)
		return
	}
	started := c.spawn(len(f.payload), func() {
		ctx := c.ctx
		if f.patience > 0 {
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeout(ctx, f.patience)
			defer cancel()
		}
		payload, err := h.call(ctx, c.link.Peer(), f.payload)
		if err == nil {
			err = answer(frameReply, payload)
		}
		if err != nil {
			fail(failureOf(err))
		}
	})
	if !started {
		fail(*tooBusy)
	}
}

// Pipe refuses a transfer outside the quotas, since that takes a moment. The
// link's limit on streams bounds such refusals.
func (c *conn) Pipe(p Pipe) {
	e, from, level := c.endpoint, c.link.Peer(), c.link.Level()
	if !c.spawn(0, func() { e.serveStream(c.ctx, from, level, p, nil) }) &&
		!e.crew.Go(func(context.Context) { e.serveStream(c.ctx, from, level, p, tooBusy) }) {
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
