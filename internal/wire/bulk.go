package wire

import (
	"context"
	"errors"
	"fmt"

	"golang.org/x/sync/semaphore"
)

// A link carries two classes of frames. Control frames go first. Bulk frames get the rest of the
// link's bandwidth, which they share with transfers.
//
// The link's queue of bulk frames is kept short, so that nothing is sent after its sender has
// given up, and so that one method cannot delay another for long. Each method has a small budget
// of bytes in that queue. Its callers wait for room in the budget, first come first served, before
// anything is queued.

// methodBudget is what one bulk method or transfer may use of one link.
type methodBudget struct {
	// queued counts the bytes in the link's bulk queue.
	queued *semaphore.Weighted
	// unanswered counts the bytes of requests that have no reply yet.
	unanswered *semaphore.Weighted
	// transfers counts the open transfers, if the method limits them.
	transfers *semaphore.Weighted
}

// budgetOf returns a method's budget. On first use it creates one that allows so many
// transfers.
func (c *conn) budgetOf(method string, transfers int) *methodBudget {
	c.mu.Lock()
	defer c.mu.Unlock()
	budget := c.budgets[method]
	if budget == nil {
		if c.budgets == nil {
			c.budgets = map[string]*methodBudget{}
		}
		budget = &methodBudget{
			queued:     semaphore.NewWeighted(maxBulkQueued),
			unanswered: semaphore.NewWeighted(maxUnanswered),
			transfers:  semaphore.NewWeighted(int64(transfers)),
		}
		c.budgets[method] = budget
	}
	return budget
}

// acquire waits for n units of a semaphore, until ctx or the link ends.
func (c *conn) acquire(ctx context.Context, s *semaphore.Weighted, n int64) error {
	if s.TryAcquire(n) {
		return nil
	}
	c.addBusy(1) // A busy link is pinged, so a dead peer ends the wait.
	defer c.addBusy(-1)
	waiting, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(c.ctx, cancel)()
	switch {
	case s.Acquire(waiting, n) == nil:
		return nil
	case ctx.Err() == nil:
		return c.downError()
	}
	return fmt.Errorf("the link is %w: %w", ErrBusy, ctx.Err())
}

// waitAndSendBulk waits for room in a method's budget, and then queues a bulk frame.
func (c *conn) waitAndSendBulk(ctx context.Context, method string, frame []byte) error {
	queued, n := c.budgetOf(method, 0).queued, int64(min(len(frame), maxBulkQueued))
	if err := c.acquire(ctx, queued, n); err != nil {
		return err
	}
	onSent := func() { queued.Release(n) }
	err := c.sendBulk(frame, onSent)
	if err != nil {
		onSent()
	}
	return err
}

// sendBulk queues a bulk frame without regard to any budget.
func (c *conn) sendBulk(frame []byte, onSent func()) error {
	if err := c.noteSending(frame); err != nil {
		return err
	}
	return c.link.SendBulk(frame, onSent)
}

// callBulk is like call for a bulk method. It waits for room in the method's budget before it
// sends, and tells the peer if it gives up on the reply.
func (c *conn) callBulk(ctx context.Context, method string, payload []byte) ([]byte, error) {
	unanswered, n := c.budgetOf(method, 0).unanswered, int64(min(max(len(payload), minRequestCharge), maxUnanswered))
	if err := c.acquire(ctx, unanswered, n); err != nil {
		return nil, unsentError{err}
	}
	defer unanswered.Release(n)
	f, reply, done := c.newCall(ctx, method, payload)
	defer done()
	if err := c.waitAndSendBulk(ctx, method, f.encode()); err != nil {
		return nil, unsentError{err}
	}
	result, err := c.await(ctx, reply)
	if ctx.Err() != nil && errors.Is(err, ctx.Err()) && c.link.Level() > 1 {
		// The peer may not have sent the reply yet, and now need not. The cancellation goes as bulk
		// so that it cannot overtake its call. Protocol level 1 has no cancellations.
		_ = c.sendBulk(frame{kind: frameCancel, call: f.call}.encode(), func() {})
	}
	return result, err
}

// cancellable returns the context for serving a bulk call. It ends when the peer cancels the
// call, or when done is called.
func (c *conn) cancellable(call uint64) (ctx context.Context, done func()) {
	ctx, cancel := context.WithCancel(c.ctx)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.cancels == nil {
		c.cancels = map[uint64]context.CancelFunc{}
	}
	c.cancels[call] = cancel
	return ctx, func() {
		cancel()
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.cancels, call)
	}
}

func (c *conn) cancelCall(call uint64) {
	c.mu.Lock()
	cancel := c.cancels[call]
	c.mu.Unlock()
	if cancel != nil {
		cancel()
	}
}
