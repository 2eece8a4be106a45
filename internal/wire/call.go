package wire

import (
	"cmp"
	"context"
	"fmt"
	"time"
)

// call sends a request as a control frame, and waits for the reply.
func (c *conn) call(ctx context.Context, method string, payload []byte) ([]byte, error) {
	f, reply, done := c.newCall(ctx, method, payload)
	defer done()
	if err := c.send(f.encode()); err != nil {
		return nil, unsentError{err}
	}
	return c.await(ctx, reply)
}

// newCall returns the frame for a new call, and the channel on which its reply will arrive.
// The caller calls done when it stops waiting.
func (c *conn) newCall(ctx context.Context, method string, payload []byte) (f frame, reply chan frame, done func()) {
	f = frame{kind: frameCall, ring: c.endpoint.ringID(), method: method, payload: payload}
	if deadline, ok := ctx.Deadline(); ok {
		f.timeout = max(time.Until(deadline), time.Millisecond)
	}
	reply = make(chan frame, 1)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.lastCall++
	call := c.lastCall
	f.call, c.replies[call] = call, reply
	return f, reply, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.replies, call)
	}
}

// await waits for a call's reply, until ctx or the link ends.
func (c *conn) await(ctx context.Context, reply chan frame) ([]byte, error) {
	select {
	case r := <-reply:
		return r.result()
	case <-ctx.Done():
		return nil, fmt.Errorf("no reply: %w", ctx.Err())
	case <-c.ctx.Done():
		if len(reply) > 0 { // The reply arrived just before the link went down.
			return (<-reply).result()
		}
		return nil, c.downError()
	}
}

// downError says why the link went down, in as much detail as the transport gives.
func (c *conn) downError() error {
	if l, ok := c.link.(*quicLink); ok {
		return cmp.Or(l.endError(), errLinkDown)
	}
	return errLinkDown
}
