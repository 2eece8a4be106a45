package wire

import (
	"context"
	"errors"
	"fmt"

	"golang.org/x/sync/semaphore"
)

// A link carries two classes of frames. Control frames go first. Bulk frames
// take the rest of the link, which they share with transfers.
//
// The link's bulk queue is kept short, so that nothing is sent that its sender
// has given up on, and so that one method cannot delay another for long. Each
// method has a small allowance in that queue, and its callers wait for their
// turn, in order of arrival, before anything is queued.

// allowance is one method's share of one link.
type allowance struct {
	queued     *semaphore.Weighted // bytes in the link's bulk queue
	unanswered *semaphore.Weighted // bytes of requests that have no reply yet
	transfers  *semaphore.Weighted // open transfers, if the method limits them
}

func (c *conn) allowance(method string, transfers int) *allowance {
	c.mu.Lock()
	defer c.mu.Unlock()
	a := c.allowances[method]
	if a == nil {
		if c.allowances == nil {
			c.allowances = map[string]*allowance{}
		}
		a = &allowance{semaphore.NewWeighted(maxBulkQueued), semaphore.NewWeighted(maxUnanswered), semaphore.NewWeighted(int64(transfers))}
		c.allowances[method] = a
	}
	return a
}

// acquire waits for n of s until ctx ends or the link does.
func (c *conn) acquire(ctx context.Context, s *semaphore.Weighted, n int64) error {
	if s.TryAcquire(n) {
		return nil
	}
	c.addBusy(1) // so that a dead peer is noticed
	defer c.addBusy(-1)
	waiting, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(c.ctx, cancel)()
	switch {
	case s.Acquire(waiting, n) == nil:
		return nil
	case ctx.Err() == nil:
		return c.whyDown()
	}
	return fmt.Errorf("the link is %w: %w", ErrBusy, ctx.Err())
}

// sendInTurn waits for room in a method's allowance, and queues a bulk frame.
func (c *conn) sendInTurn(ctx context.Context, method string, frame []byte) error {
	queued, n := c.allowance(method, 0).queued, int64(min(len(frame), maxBulkQueued))
	if err := c.acquire(ctx, queued, n); err != nil {
		return err
	}
	left := func() { queued.Release(n) }
	err := c.sendBulk(frame, left)
	if err != nil {
		left()
	}
	return err
}

// sendBulk queues a bulk frame at once.
func (c *conn) sendBulk(frame []byte, left func()) error {
	if err := c.noteSending(frame); err != nil {
		return err
	}
	return c.link.SendBulk(frame, left)
}

// callInTurn is call, for a bulk method.
func (c *conn) callInTurn(ctx context.Context, method string, payload []byte) ([]byte, error) {
	unanswered, n := c.allowance(method, 0).unanswered, int64(min(max(len(payload), minRequestCharge), maxUnanswered))
	if err := c.acquire(ctx, unanswered, n); err != nil {
		return nil, unsentError{err}
	}
	defer unanswered.Release(n)
	f, reply, done := c.newCall(ctx, method, payload)
	defer done()
	if err := c.sendInTurn(ctx, method, f.encode()); err != nil {
		return nil, unsentError{err}
	}
	result, err := c.await(ctx, reply)
	if ctx.Err() != nil && errors.Is(err, ctx.Err()) && c.link.Level() > 1 {
		// The reply may still be waiting for its turn, and need not be sent. As
		// bulk, the cancellation cannot overtake its call. Level 1 has none.
		_ = c.sendBulk(frame{kind: frameCancel, call: f.call}.encode(), func() {})
	}
	return result, err
}

// cancellable returns the context for a bulk call from the peer, which ends
// when the peer cancels the call or done is called.
func (c *conn) cancellable(call uint64) (ctx context.Context, done func()) {
	ctx, cancel := context.WithCancel(c.ctx)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.served == nil {
		c.served = map[uint64]context.CancelFunc{}
	}
	c.served[call] = cancel
	return ctx, func() {
		cancel()
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.served, call)
	}
}

func (c *conn) cancelCall(call uint64) {
	c.mu.Lock()
	cancel := c.served[call]
	c.mu.Unlock()
	if cancel != nil {
		cancel()
	}
}
