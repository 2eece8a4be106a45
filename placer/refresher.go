package placer

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/michord/michord/internal/tasks"
)

// refresher gives new stamps to the copies that a put has made, while the put waits
// for its others. No pointer names them yet, so with an old stamp they would be
// reclaimed. It starts no goroutine for a put that ends within restampEvery.
type refresher struct {
	timer  *time.Timer
	cancel context.CancelFunc
	ended  chan struct{}
	added  tasks.Trigger

	mu      sync.Mutex
	holders []choice
}

// startRefresher returns a refresher that the caller must stop.
func startRefresher(ctx context.Context, restamp func(context.Context, []choice)) *refresher {
	r := &refresher{ended: make(chan struct{}), added: tasks.NewTrigger()}
	ctx, r.cancel = context.WithCancel(ctx)
	r.timer = time.AfterFunc(restampEvery, func() {
		defer close(r.ended)
		for ctx.Err() == nil {
			r.mu.Lock()
			holders := slices.Clone(r.holders)
			r.mu.Unlock()
			restamp(ctx, holders)
			select {
			case <-r.added: // its copy has the stamp that it set out with
			case <-time.After(restampEvery):
			case <-ctx.Done():
			}
		}
	})
	return r
}

func (r *refresher) add(holder choice) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.holders = append(r.holders, holder)
	r.added.Fire()
}

// stop reports whether the put has taken so long that its own stamp is stale.
func (r *refresher) stop() (stale bool) {
	r.cancel()
	if r.timer.Stop() {
		return false
	}
	<-r.ended
	return true
}
