package placelab

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks"
)

const (
	// maxWatches bounds a service's watches, since a node allows only so many for all its users.
	// Any further waits poll.
	maxWatches = 128
	// rewatchAfter is the time between attempts to start a watch.
	rewatchAfter = 5 * time.Second
)

// keyWatch spares a loop from polling one key. While it is not live the loop has to poll, as it
// does on a store that is not a [michord.Watcher], and on a ring below feature level 2.
//
// Place Lab watches only single keys, because a watch of a prefix involves every arc of the ring.
type keyWatch struct {
	tasks *tasks.Group
	live  atomic.Bool
	// changed fires at each event of the wanted type, and whenever one may have been missed.
	changed tasks.Trigger
}

// watchKey starts to watch a key for events of one type. The caller must call stop.
func (s *Service) watchKey(ctx context.Context, key string, wanted michord.EventType) *keyWatch {
	w := &keyWatch{tasks: tasks.NewGroup(ctx), changed: tasks.NewTrigger()}
	if watcher, ok := s.store.(michord.Watcher); ok {
		w.tasks.Go(func(ctx context.Context) {
			for ok := true; ok; ok = tasks.Sleep(ctx, rewatchAfter) {
				select {
				case s.watches <- struct{}{}:
					w.follow(ctx, watcher, key, wanted)
					<-s.watches
				default:
				}
			}
		})
	}
	return w
}

// follow runs one watch until it fails. The failure is not reported, since polling takes over.
func (w *keyWatch) follow(ctx context.Context, watcher michord.Watcher, key string, wanted michord.EventType) {
	for e, err := range watcher.Watch(ctx, key, michord.WatchOptions{}) {
		if err != nil {
			break
		}
		// The key may have changed before the first event.
		if wasLive := w.live.Swap(true); !wasLive || e.Type == wanted || e.Type == michord.EventReset {
			w.changed.Fire()
		}
	}
	if w.live.Swap(false) {
		w.changed.Fire()
	}
}

func (w *keyWatch) stop() { w.tasks.Stop() }

// wait reports whether the key may have changed. It returns false once limit has passed, or
// once ctx ends.
func (w *keyWatch) wait(ctx context.Context, limit time.Duration) bool {
	timer := time.NewTimer(limit)
	defer timer.Stop()
	select {
	case <-w.changed:
		return true
	case <-timer.C:
	case <-ctx.Done():
	}
	return false
}
