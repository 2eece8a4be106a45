package rangeindex

import (
	"context"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim/tap"
	"github.com/michord/michord/michordtest"
)

func rdhtOf(t *testing.T, store michord.Store, options Options, keys ...int64) *Index {
	t.Helper()
	x := create(t, store, Spec{Key: Int, Kind: RDHT}, options)
	must(t, x.Add(t.Context(), numbered(keys...)...))
	return x
}

func pathOfKey(x *Index, key int64) label { return x.space.path(numbered(key)[0]) }

// wantList follows the successors from the head, and checks that no pointer on the
// way leads off the list. It returns the keys that it met.
func wantList(t *testing.T, x *Index) (keys []int64) {
	t.Helper()
	linked, o := map[label]node{}, x.newOp(t.Context())
	for at := (label{}); ; {
		n, err := o.getLinked(at)
		must(t, err)
		linked[at] = n
		for _, e := range n.entries {
			keys = append(keys, e.Key.Int())
		}
		if at = n.successor(); at.n == 0 {
			break
		}
	}
	for l, n := range linked {
		if len(n.links) > maxLinks || !slices.IsSortedFunc(n.links, comparePaths) {
			t.Fatalf("node %s has %d pointers, or has them out of order", l.name(), len(n.links))
		}
		for _, to := range n.links {
			if _, ok := linked[to]; !ok {
				t.Fatalf("node %s points at %s, which is not linked", l.name(), to.name())
			}
		}
	}
	return keys
}

func TestAnRDHTReplacesAValueAndRemovesNothing(t *testing.T) {
	x := rdhtOf(t, new(michordtest.MemStore), Options{}, 1, 2, 3)
	must(t, x.Add(t.Context(), Item{"2", IntKey(2), []byte(`"new"`)}))
	_, err := x.Remove(t.Context(), numbered(2)...)
	wantKind(t, err, michord.ErrInvalid, "no delete")
	if items := query(t, x, Query{}); len(items) != 3 || string(items[1].Value) != `"new"` {
		t.Fatalf("got %v", items)
	}
}

func TestAnRDHTKeepsPlacesOfOneCellApart(t *testing.T) {
	x := create(t, new(michordtest.MemStore), Spec{Key: Geo, Kind: RDHT}, Options{})
	twins := []Item{{ID: "a", Key: GeoKey(1e-20, 0)}, {ID: "a", Key: GeoKey(2e-20, 0)}, {ID: "a", Key: GeoKey(3e-20, 0)}}
	must(t, x.Add(t.Context(), twins[0], twins[2]))
	must(t, x.Add(t.Context(), twins[1]))
	items, report, err := collect(t.Context(), x, Query{})
	if must(t, err); report.Leaves != 3 || len(items) != 3 {
		t.Fatalf("got %v from %d nodes", items, report.Leaves)
	}
}

func TestAnRDHTQueryFailsAtANodeThatIsUnreachableOrGone(t *testing.T) {
	x := rdhtOf(t, new(michordtest.MemStore), Options{}, upTo(40, 1)...)
	name := pathOfKey(x, 20).name()
	fails := func(store michord.Store, kind michord.Kind, says string) {
		t.Helper()
		for _, q := range []Query{{}, {Reverse: true}, {Sequential: true}, {From: IntKey(20), To: IntKey(20)}, {Near: IntKey(20)}} {
			_, err := open(t, store, Options{}).Query(t.Context(), q, nil)
			wantKind(t, err, kind, says)
		}
		wantKind(t, open(t, store, Options{}).Add(t.Context(), numbered(20)...), kind, says)
	}
	fails(unreachable(x, name), michord.ErrUnavailable, "no holder")
	lose(t, x, name)
	fails(x.store, "", "is gone")
}

func TestAnRDHTDroppedAtAnyCallOfAnInsertLeavesNothing(t *testing.T) {
	for calls, dropped := 0, true; dropped; calls++ {
		store, left := new(michordtest.MemStore), -1
		reader := rdhtOf(t, store, Options{}, 1, 3)
		turn := make(chan struct{}, 1)
		writer := open(t, tap.Tap{Store: store, Around: func(ctx context.Context, _ tap.Call, do func() error) error {
			turn <- struct{}{}
			defer func() { <-turn }()
			if left--; left == 0 {
				if err := Drop(context.WithoutCancel(ctx), store, "test"); err != nil {
					t.Error(err)
				}
			}
			return do()
		}}, Options{})
		left = calls + 1
		// It succeeds if the drop comes after the link.
		if err := writer.Add(t.Context(), numbered(2)...); err != nil || calls < 3 {
			wantKind(t, err, michord.ErrNotFound, "dropped")
		}
		if dropped = left <= 0; dropped {
			_, err := reader.Query(t.Context(), Query{From: IntKey(3)}, nil)
			wantKind(t, err, michord.ErrNotFound, "dropped")
			if page, err := store.List(t.Context(), michord.ListOptions{}); err != nil || len(page.Objects) > 0 {
				t.Fatalf("a drop after %d calls left %v: %v", calls, page.Objects, err)
			}
		}
	}
}

func TestThinningKeepsTheNearestOfEachHeight(t *testing.T) {
	const middle = 500
	n := node{label: numberLabel(middle, 64)}
	for _, i := range rand.New(rand.NewPCG(1, 0)).Perm(2 * middle) {
		n.addLinks(numberLabel(uint64(i), 64))
	}
	if len(n.links) != maxLinks || n.successor() != numberLabel(middle+1, 64) {
		t.Fatalf("%d pointers are left, and the successor is %s", len(n.links), n.successor().name())
	}
	for _, step := range []int{-1, 1} {
		for i, tallest := middle+step, -1; i >= 0 && i < 2*middle; i += step {
			if l := numberLabel(uint64(i), 64); height(l) > tallest {
				if tallest = height(l); !slices.Contains(n.links, l) {
					t.Errorf("the pointer to %d, the nearest of height %d, is lost", i, tallest)
				}
			}
		}
	}
}

func TestLandmarksAreBoundedAndKeepTheLatest(t *testing.T) {
	var marks landmarks
	o := new(Index).newOp(t.Context())
	for i := range uint64(3 * maxLandmarks) {
		l := numberLabel(i, 64)
		if marks.add(o, l); len(marks.paths) > maxLandmarks || !slices.Contains(marks.around(span{l, l}), l) {
			t.Fatalf("there are %d landmarks after %d, with %v around the last", len(marks.paths), i, marks.around(span{l, l}))
		}
	}
}
