// Package tasks owns goroutines: it starts them, stops them and waits for them.
package tasks

import (
	"context"
	"sync"
	"time"
)

// Group is a set of goroutines that share a context.
type Group struct {
	ctx    context.Context
	cancel context.CancelFunc
	mu     sync.Mutex // orders Go before the wait in Stop
	wg     sync.WaitGroup
}

// NewGroup returns a crew whose context ends with parent's, or at Stop.
func NewGroup(parent context.Context) *Group {
	c := &Group{}
	c.ctx, c.cancel = context.WithCancel(parent)
	return c
}

// Context ends when the crew is told to stop.
func (c *Group) Context() context.Context { return c.ctx }

// Go runs f in a goroutine, unless the crew has been told to stop. It reports
// whether it did.
func (c *Group) Go(f func(context.Context)) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ctx.Err() != nil {
		return false
	}
	c.wg.Go(func() {
		GrowStack()
		f(c.ctx)
	})
	return true
}

// Every runs f at once and then again and again, pausing between runs for
// period or until wake rings. wake may be nil.
func (c *Group) Every(period time.Duration, wake Trigger, f func(context.Context)) {
	c.Go(func(ctx context.Context) {
		timer := time.NewTimer(period)
		defer timer.Stop()
		for ctx.Err() == nil {
			f(ctx)
			timer.Reset(OnGrid(period))
			select {
			case <-timer.C:
			case <-wake:
			case <-ctx.Done():
			}
		}
	})
}

// Stop ends the context and waits for every goroutine.
func (c *Group) Stop() {
	c.mu.Lock()
	c.cancel()
	c.mu.Unlock()
	c.wg.Wait()
}

// Trigger wakes one goroutine. Rings that come while it is busy count as one.
type Trigger chan struct{}

// NewTrigger returns a silent bell.
func NewTrigger() Trigger { return make(Trigger, 1) }

// Fire never blocks.
func (b Trigger) Fire() {
	select {
	case b <- struct{}{}:
	default:
	}
}

// Sleep waits for d, and reports false if ctx ended first.
func Sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-ctx.Done():
		return false
	}
}

// Map calls f on every item, at most limit at a time but at least one, and
// returns the results in the order of the items.
func Map[T, R any](items []T, limit int, f func(T) R) []R {
	results := make([]R, len(items))
	if len(items) == 0 {
		return results
	}
	slots := make(chan struct{}, max(limit, 1))
	var wg sync.WaitGroup
	for i, item := range items {
		if slots <- struct{}{}; i == len(items)-1 { // the caller has nothing else to do
			results[i] = f(item)
			break
		}
		wg.Go(func() {
			defer func() { <-slots }()
			GrowStack()
			results[i] = f(item)
		})
	}
	wg.Wait()
	return results
}
