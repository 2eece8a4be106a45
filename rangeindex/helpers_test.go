package rangeindex

import (
	"context"
	"iter"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/bodyio/whole"
	"github.com/michord/michord/internal/sim/tap"
	"github.com/michord/michord/internal/tasks"
)

// failer is what testing.T and rapid.T share.
type failer interface {
	Helper()
	Context() context.Context
	Fatalf(format string, args ...any)
}

func must(t failer, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

func create(t failer, store michord.Store, spec Spec, options Options) *Index {
	t.Helper()
	x, err := Create(t.Context(), store, "test", spec, options)
	must(t, err)
	return x
}

func open(t failer, store michord.Store, options Options) *Index {
	t.Helper()
	x, err := Open(t.Context(), store, "test", options)
	must(t, err)
	return x
}

func collect(ctx context.Context, x *Index, q Query) (items []Item, report Report, err error) {
	report, err = x.Query(ctx, q, func(it Item) error {
		items = append(items, it)
		return nil
	})
	return items, report, err
}

func query(t failer, x *Index, q Query) []Item {
	t.Helper()
	items, _, err := collect(t.Context(), x, q)
	must(t, err)
	return items
}

// numbered makes an item for each key, with the key as its ID.
func numbered(keys ...int64) []Item {
	items := make([]Item, len(keys))
	for i, k := range keys {
		items[i] = Item{ID: strconv.FormatInt(k, 10), Key: IntKey(k)}
	}
	return items
}

// upTo is 0, step, 2*step and so on, count in all.
func upTo(count, step int64) (keys []int64) {
	for i := range count {
		keys = append(keys, i*step)
	}
	return keys
}

func wantKeys(t failer, x *Index, q Query, want []int64) {
	t.Helper()
	var got []int64
	for _, it := range query(t, x, q) {
		got = append(got, it.Key.Int())
	}
	if !slices.Equal(got, want) {
		t.Fatalf("%+v gave %v, want %v", q, got, want)
	}
}

func wantKind(t failer, err error, kind michord.Kind, says string) {
	t.Helper()
	if err == nil || michord.KindOf(err) != kind || !strings.Contains(err.Error(), says) {
		t.Fatalf("got %v (kind %q), want kind %q and the words %q", err, michord.KindOf(err), kind, says)
	}
}

func stream(items []Item) iter.Seq2[Item, error] {
	return func(yield func(Item, error) bool) {
		for _, it := range items {
			if !yield(it, nil) {
				return
			}
		}
	}
}

// trip is what each call of a metered store takes.
const trip = time.Millisecond

// meter counts the calls of a store, and in a synctest bubble their rounds.
type meter struct {
	tap.Tap
	mu    sync.Mutex
	calls []tap.Call
}

func newMeter(store michord.Store) *meter {
	m := new(meter)
	m.Tap = tap.Tap{Store: store, Around: func(ctx context.Context, call tap.Call, do func() error) error {
		m.mu.Lock()
		m.calls = append(m.calls, call)
		m.mu.Unlock()
		tasks.Sleep(ctx, trip)
		return do()
	}}
	return m
}

type cost struct{ gets, puts, rounds int }

func (m *meter) measure(work func()) (c cost) {
	m.calls = nil
	began := time.Now()
	work()
	for _, call := range m.calls {
		switch call.Op {
		case tap.Get:
			c.gets++
		case tap.Put:
			c.puts++
		}
	}
	c.rounds = int(time.Since(began) / trip)
	return c
}

// nodesOf reads every object of a PHT, by label.
func nodesOf(t failer, x *Index) map[label]node {
	t.Helper()
	nodes := map[label]node{}
	must(t, whole.List(t.Context(), x.store, x.prefix, func(page []michord.Pointer) (err error) {
		for _, p := range page {
			l, _ := parseLabel(strings.TrimPrefix(p.Key, x.prefix))
			if nodes[l], err = new(trie).get(x.newOp(t.Context()), l); err != nil {
				return err
			}
		}
		return nil
	}))
	return nodes
}

// wantTrie checks the paper's invariants on a PHT at rest: that the nodes in use
// make one full binary tree, with no leaf over a block and, if tight, no subtree
// that would fit in one.
func wantTrie(t failer, x *Index, tight bool) {
	t.Helper()
	nodes := nodesOf(t, x)
	var count func(label) int
	count = func(l label) int {
		n := nodes[l]
		delete(nodes, l)
		switch n.state {
		case leaf:
			if len(entriesUnder(n.entries, l)) != len(n.entries) || !x.spec.Staggered && x.spec.mustSplit(n.entries) {
				t.Fatalf("leaf %s has %d items, of which %d belong", l.name(), len(n.entries), len(entriesUnder(n.entries, l)))
			}
			return len(n.entries)
		case interior:
			below := count(l.child(0)) + count(l.child(1))
			if tight && below <= x.spec.Block {
				t.Fatalf("interior node %s has only %d items", l.name(), below)
			}
			return below
		}
		t.Fatalf("node %s is in state %d", l.name(), n.state)
		return 0
	}
	count(label{})
	for l, n := range nodes {
		if n.state != tombstone {
			t.Fatalf("node %s is in state %d, below a leaf", l.name(), n.state)
		}
	}
}

func large() bool { return os.Getenv("MICHORD_TEST_LARGE") != "" }
