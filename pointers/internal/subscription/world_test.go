package subscription_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/pointers/internal/statetest"
	. "github.com/michord/michord/pointers/internal/subscription"
	"github.com/michord/michord/ring"
)

// world is one leader's table and some subscribers, joined by links that keep their order.
// The test moves each message.
type world struct {
	t       *testing.T
	machine *state.Machine
	history History
	table   *Table
	applied uint64
	nodes   []*subscriber
	writes  int
}

type subscriber struct {
	id    ring.ID
	cache *Cache
	// updates are on their way to the subscriber, and requests to the leader.
	updates  []Update
	requests []Request
}

var leaderID = statetest.IDAt(200)

func runWorld(t *testing.T, nodes int, test func(w *world)) {
	synctest.Test(t, func(t *testing.T) {
		w := &world{t: t, applied: 1, machine: statetest.NewMachine(statetest.OpenDB(t), state.Arc{Group: 1, Level: 2})}
		for i := range nodes {
			n := &subscriber{id: statetest.IDAt(byte(i))}
			n.cache = NewCache(func(_ ring.ID, req Request) { n.requests = append(n.requests, req) })
			w.nodes = append(w.nodes, n)
		}
		w.elect()
		test(w)
	})
}

// elect replaces the table, as a new leader would.
func (w *world) elect() {
	w.table = NewTable(w.machine, &w.history, func(to ring.ID, u Update) {
		w.nodes[to[0]].updates = append(w.nodes[to[0]].updates, u)
	})
}

func now() Instant { return Instant{Monotonic: time.Now(), Wall: time.Now().UnixNano()} }

// flush does what the leader's loop does after each event.
func (w *world) flush() {
	w.machine.Arc.Leased = w.table.NeedsFlag()
	w.table.Renew(time.Now().UnixNano())
	w.table.Flush()
}

func (w *world) ask(n *subscriber, need Need) {
	need.ID = ring.KeyID(need.Key)
	if open, isNew := n.cache.Ask(need, now()); isNew {
		if err := w.table.Open(n.id, open, w.applied); err != nil {
			n.cache.Abandon(open.Session)
		}
		w.flush()
	}
}

func (w *world) deliverUpdate(n *subscriber) {
	if len(n.updates) > 0 {
		u := n.updates[0]
		if n.updates = n.updates[1:]; !n.cache.Receive(leaderID, u) {
			if refusal, ok := Refusal(u); ok {
				n.requests = append(n.requests, refusal)
			}
		}
	}
}

func (w *world) deliverRequest(n *subscriber) {
	if len(n.requests) > 0 {
		req := n.requests[0]
		n.requests = n.requests[1:]
		statetest.NoError(w.t, w.table.Receive(n.id, req))
		w.flush()
	}
}

// exchange delivers the messages of some subscribers until none is left.
func (w *world) exchange(nodes ...*subscriber) {
	for w.flush(); slices.ContainsFunc(nodes, func(n *subscriber) bool { return len(n.updates)+len(n.requests) > 0 }); {
		for _, n := range nodes {
			w.deliverUpdate(n)
			w.deliverRequest(n)
		}
	}
}

// pass lets time go by, with some subscribers in touch.
func (w *world) pass(d time.Duration, nodes ...*subscriber) {
	const step = 125 * time.Millisecond
	for ; d > 0; d -= step {
		time.Sleep(step)
		statetest.NoError(w.t, w.table.Tick(w.applied))
		for _, n := range nodes {
			n.cache.Tick(now())
		}
		w.exchange(nodes...)
	}
}

// pending is a write that has begun.
type pending struct {
	*Write
	command state.Command
}

func (w *world) begin(key string, change func(*state.Write)) pending {
	w.writes++
	write := statetest.PutOf(key, fmt.Sprint(w.writes))
	if change != nil {
		change(write)
	}
	defer w.flush()
	return pending{w.table.Begin([]string{key}, true), state.Command{Write: write, Now: time.Now().UnixNano()}}
}

func (w *world) commit(p pending) {
	w.applied++
	statetest.MustApply(w.t, w.machine, p.command)
	for _, c := range w.machine.Changes {
		e := Event{Key: c.Key, Deleted: c.New == nil, Position: c.Position}
		w.history.Add(e)
		w.table.Publish(e)
	}
	w.machine.Changes = nil
	statetest.NoError(w.t, w.table.End(p.Write, w.applied))
	w.flush()
}

// put commits a put, and returns how long that had to wait, with some subscribers in touch.
func (w *world) put(key string, nodes ...*subscriber) time.Duration {
	began, p := time.Now(), w.begin(key, nil)
	for w.exchange(nodes...); !w.table.Ready(p.Write); {
		w.pass(time.Millisecond, nodes...)
	}
	w.commit(p)
	w.exchange(nodes...)
	return time.Since(began)
}

func (w *world) record(key string) *state.Record {
	record, err := w.machine.Record(key)
	statetest.NoError(w.t, err)
	return record
}

// serves reports whether a subscriber answers for a key, and requires the answer to be current.
func (w *world) serves(n *subscriber, key string) bool {
	w.t.Helper()
	got, want := n.cache.Lookup(ring.KeyID(key), now()), w.record(key)
	if got != nil && (want == nil || got.Generation != want.Generation) {
		w.t.Fatalf("node %d answers for %q with generation %d, and the arc has %+v", n.id[0], key, got.Generation, want)
	}
	return got != nil
}

func (w *world) wantServes(n *subscriber, key string, want bool, when string) {
	w.t.Helper()
	if got := w.serves(n, key); got != want {
		w.t.Fatalf("%s, node %d answers for %q: %v", when, n.id[0], key, got)
	}
}

// read has a subscriber ask for a grant, and get it.
func (w *world) read(n *subscriber, key string) {
	w.t.Helper()
	w.ask(n, Need{Key: key})
	w.exchange(n)
	w.wantServes(n, key, true, "after it has asked")
}

func pick[T any](rng *rand.Rand, from []T) T { return from[rng.IntN(len(from))] }
