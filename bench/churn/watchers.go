package churn

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/node"
)

const (
	// A watcher moves to another node when its own stops, and otherwise within maxStay.
	maxStay = 2 * time.Minute
	// catchUpTimeout is how long a watcher may lag behind a healthy ring that has no writes.
	catchUpTimeout = time.Minute
)

// watcher keeps a copy of the generations of some keys from a watch's events, as a user's program
// would, and checks those events.
type watcher struct {
	clients *clients
	key     string
	prefix  bool
	// One change in getEvery is followed by a get of its key.
	getEvery int

	// These belong to the goroutine that calls run. The counts may be read once that has returned.
	cursor                  string
	order                   eventOrder
	events, resumes, resets int

	// mu guards the remaining fields.
	mu sync.Mutex
	// copied has the generation of each key that exists. It is nil while the keys have to be read.
	copied map[string]michord.Generation
}

// newWatchers returns watchers of a key that changes often, of the keys that have grants, and of
// those that are written once, where no later change can make up for a missed one.
func newWatchers(c *clients) []*watcher {
	return []*watcher{
		{clients: c, key: registerPrefix + "0", getEvery: 1},
		{clients: c, key: popularPrefix, prefix: true, getEvery: 1},
		{clients: c, key: writeOncePrefix, prefix: true, getEvery: 8},
	}
}

func (w *watcher) String() string { return "the watcher of " + w.key }

func (w *watcher) covers(key string) bool {
	return key == w.key || w.prefix && strings.HasPrefix(key, w.key)
}

// run watches through one node after another, until stop ends.
func (w *watcher) run(stop context.Context, rng *rand.Rand) {
	const pause = 250 * time.Millisecond
	var h *sim.Host
	for more := true; more; more = tasks.Sleep(stop, pause) {
		var n *node.Node
		if h, n = anyNode(w.clients.world, rng, h); n != nil {
			w.follow(stop, rng, n)
		}
	}
}

// follow resumes the watch through one node, and handles its events until it ends.
func (w *watcher) follow(stop context.Context, rng *rand.Rand, n *node.Node) {
	ctx, cancel := context.WithTimeout(stop, time.Duration(rng.Int64N(int64(maxStay))))
	defer cancel()
	w.order.resume()
	resuming := w.cursor != ""
	for e, err := range n.Watch(ctx, w.key, michord.WatchOptions{Prefix: w.prefix, Since: w.cursor}) {
		if err != nil {
			if ctx.Err() == nil && !errors.Is(err, michord.ErrUnavailable) {
				w.clients.recordUnexpected("%s: %v", w, err)
			}
			return
		}
		if resuming {
			w.resumes, resuming = w.resumes+1, false
		}
		switch w.cursor = e.Cursor; e.Type {
		case michord.EventPut, michord.EventDelete:
			w.apply(rng, e)
		case michord.EventReset:
			w.resets++
			w.setCopy(nil)
		}
		if w.needsReading() {
			w.readAgain(ctx, n)
		}
	}
}

// apply checks a put or a delete, and makes it in the copy.
func (w *watcher) apply(rng *rand.Rand, e michord.Event) {
	c, now := w.clients, change{e.Generation, e.Type == michord.EventDelete}
	if w.events++; !w.covers(e.Key) {
		c.recordUnexpected("%s got an event of %s", w, e.Key)
		return
	}
	if err := w.order.add(e.Key, now); err != nil {
		c.recordUnexpected("%s: %v", w, err)
	}
	if !now.deleted {
		c.history.announce(e.Key, e.Generation)
	}
	if rng.IntN(w.getEvery) == 0 {
		_, n := anyNode(c.world, rng, nil)
		c.start(n, e.Key, call{verb: get}, func(got call) {
			// Only the whole history can tell whether the key may be absent.
			if got.kind == "" && (change{generation: got.generation}).before(now) {
				c.recordUnexpected("a get of %s returned generation %d after %s had seen %s", e.Key, got.generation, w, now)
			}
		})
	}

	w.mu.Lock()
	defer w.mu.Unlock()
	if now.deleted {
		delete(w.copied, e.Key)
	} else if w.copied != nil {
		w.copied[e.Key] = e.Generation
	}
}

func (w *watcher) needsReading() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.copied == nil
}

func (w *watcher) setCopy(generations map[string]michord.Generation) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.copied = generations
}

// readAgain replaces the copy with a listing. If that fails, the next event has it tried again.
func (w *watcher) readAgain(ctx context.Context, n *node.Node) {
	if generations, err := w.list(ctx, n); err == nil {
		w.setCopy(generations)
	}
}

// list returns the generations that the watched keys have now.
func (w *watcher) list(ctx context.Context, n *node.Node) (map[string]michord.Generation, error) {
	generations := map[string]michord.Generation{}
	for opts := (michord.ListOptions{Prefix: w.key, Limit: michord.MaxListLimit}); ; {
		page, err := n.List(ctx, opts)
		if err != nil {
			return nil, err
		}
		for _, p := range page.Objects {
			if w.covers(p.Key) {
				generations[p.Key] = p.Generation
			}
		}
		if opts.After = page.Next; opts.After == "" {
			return generations, nil
		}
	}
}

// awaitLatest waits until the copy has the latest state of every key. It lists them anew each
// time, since a key may still expire, or an uncertain write take effect.
func (w *watcher) awaitLatest(n *node.Node) error {
	for deadline := time.Now().Add(catchUpTimeout); ; time.Sleep(time.Second) {
		latest, err := w.list(context.Background(), n)
		if err == nil {
			err = w.compare(latest)
		}
		if err == nil {
			return nil
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("%s never caught up: %w", w, err)
		}
	}
}

// compare returns an error that describes the first difference between the copy and latest.
func (w *watcher) compare(latest map[string]michord.Generation) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.copied == nil {
		return errors.New("it has not been able to read its keys")
	}
	for _, key := range slices.Concat(slices.Sorted(maps.Keys(latest)), slices.Sorted(maps.Keys(w.copied))) {
		if w.copied[key] != latest[key] {
			return fmt.Errorf("it has %s at generation %d, and the ring has it at %d", key, w.copied[key], latest[key])
		}
	}
	return nil
}

// change is the put or the delete of one version of a key.
type change struct {
	generation michord.Generation
	deleted    bool
}

func (c change) before(d change) bool {
	return c.generation < d.generation || c.generation == d.generation && !c.deleted && d.deleted
}

func (c change) String() string {
	if c.deleted {
		return fmt.Sprint("the delete of generation ", c.generation)
	}
	return fmt.Sprint("the put of generation ", c.generation)
}

// eventOrder checks that the changes of each key never go back, except to repeat earlier ones
// after a resume by cursor. Call resume before the first add.
type eventOrder struct {
	// seen has each key's changes in order, without repeats.
	seen map[string][]change
	// last has each key's last change since the last resume.
	last map[string]change
}

func (o *eventOrder) resume() {
	if o.last = map[string]change{}; o.seen == nil {
		o.seen = map[string][]change{}
	}
}

func (o *eventOrder) add(key string, c change) error {
	last, seen := o.last[key], o.seen[key]
	o.last[key] = c
	switch {
	case len(seen) == 0 || seen[len(seen)-1].before(c):
		o.seen[key] = append(seen, c)
	case c.before(last):
		return fmt.Errorf("%s went back from %s to %s", key, last, c)
	case !slices.Contains(seen, c):
		return fmt.Errorf("%s went back from %s to %s, which is no repeat", key, seen[len(seen)-1], c)
	}
	return nil
}
