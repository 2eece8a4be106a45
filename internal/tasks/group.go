// Package tasks owns goroutines: it starts them, stops them and waits for them.
package tasks

import (
	"context"
	"sync"
	"time"
)

// Group is a set of goroutines that share a context, and that are stopped and awaited
// together.
type Group struct {
	ctx    context.Context
	cancel context.CancelFunc
	mu     sync.Mutex // keeps Go from adding to wg once Stop has begun to wait
	wg     sync.WaitGroup
}

// NewGroup returns a group whose context ends with parent, or at Stop.
func NewGroup(parent context.Context) *Group {
	g := &Group{}
	g.ctx, g.cancel = context.WithCancel(parent)
	return g
}

// Context returns the context that the group's goroutines are given.
func (g *Group) Context() context.Context { return g.ctx }

// Go runs f in a goroutine, unless the group's context has ended. It reports whether it did.
func (g *Group) Go(f func(context.Context)) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.ctx.Err() != nil {
		return false
	}
	g.wg.Go(func() {
		GrowStack()
		f(g.ctx)
	})
	return true
}

// Every runs f in a goroutine, at once and then repeatedly until the group stops. Between runs
// it waits for period, or until wake fires. wake may be nil.
func (g *Group) Every(period time.Duration, wake Trigger, f func(context.Context)) {
	g.Go(func(ctx context.Context) {
		timer := time.NewTimer(period)
		defer timer.Stop()
		for ctx.Err() == nil {
			f(ctx)
			timer.Reset(AlignPause(period))
			select {
			case <-timer.C:
			case <-wake:
			case <-ctx.Done():
			}
		}
	})
}

// Stop cancels the group's context, and waits for all its goroutines.
func (g *Group) Stop() {
	g.mu.Lock()
	g.cancel()
	g.mu.Unlock()
	g.wg.Wait()
}

// Trigger wakes the one goroutine that receives from it. Firings that come while that
// goroutine is busy are merged into one.
type Trigger chan struct{}

// NewTrigger returns a trigger that has not fired.
func NewTrigger() Trigger { return make(Trigger, 1) }

// Fire wakes the receiver, now or when it next receives. It never blocks.
func (t Trigger) Fire() {
	select {
	case t <- struct{}{}:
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

// Map calls f on every item, with at most limit calls at a time, and returns the results in
// the order of the items. A limit below 1 means 1.
func Map[T, R any](items []T, limit int, f func(T) R) []R {
	results := make([]R, len(items))
	if len(items) == 0 {
		return results
	}
	slots := make(chan struct{}, max(limit, 1))
	var wg sync.WaitGroup
	for i, item := range items {
		slots <- struct{}{}
		if i == len(items)-1 { // the last item needs no goroutine, since the caller would only wait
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
