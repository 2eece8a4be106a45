package rangeindex

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/michord/michord"
	"github.com/michord/michord/michordtest"
)

func TestALoadWritesEachNodeOnceAndASecondWritesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMeter(new(michordtest.MemStore))
		x := create(t, m, Spec{Key: Int, Block: 16}, Options{})
		items := numbered(upTo(3000, 7919)...)
		var done, total int64
		load := func() {
			must(t, x.Load(t.Context(), stream(items), LoadOptions{Progress: func(d, t int64) { done, total = d, t }}))
		}
		first := m.measure(load)
		if nodes := len(nodesOf(t, x)); first.puts != nodes+1 || done != 3000 || total != 3000 {
			t.Errorf("%d nodes cost %+v, and progress ended at %d of %d", nodes, first, done, total)
		}
		if second := m.measure(load); second.puts != 0 {
			t.Errorf("the second load cost %+v", second)
		}
		wantTrie(t, x, true)
	})
}

func TestALoadTooLargeForOneSplitIsWhole(t *testing.T) {
	x := create(t, new(michordtest.MemStore), Spec{Key: Int, Bits: 14, Block: 1}, Options{})
	keys := upTo(maxPlanNodes/2+100, 1)
	must(t, x.Load(t.Context(), stream(numbered(keys...)), LoadOptions{}))
	wantKeys(t, x, Query{}, keys)
	if stats, err := x.Stat(t.Context()); err != nil || stats.Fullest != 1 {
		t.Errorf("%+v, %v", stats, err)
	}
}

func TestABadItemLeavesTheIndexAsItWas(t *testing.T) {
	x := create(t, new(michordtest.MemStore), Spec{Key: Int, Bits: 4}, Options{})
	wantKind(t, x.Load(t.Context(), stream(numbered(1, 16)), LoadOptions{}), michord.ErrInvalid, "16")
	broken := errors.New("the file ends early")
	err := x.Load(t.Context(), func(yield func(Item, error) bool) { _ = yield(numbered(1)[0], nil) && yield(Item{}, broken) }, LoadOptions{})
	if !errors.Is(err, broken) {
		t.Errorf("got %v", err)
	}
	wantKeys(t, x, Query{}, nil)
}

func TestTheSorterKeepsTheLastOfEachItemThroughItsFile(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	x, r := create(t, new(michordtest.MemStore), Spec{Key: Int}, Options{}), rand.New(rand.NewPCG(5, 6))
	for _, count := range []int{0, 6, 7, 8, 70, 300} {
		s, last := sorter{index: x, most: 7}, map[int64]string{}
		for i := range count {
			k := r.Int64N(100) - 50
			last[k] = fmt.Sprint(i)
			must(t, s.add(t.Context(), x.entry(Item{Key: IntKey(k), Value: []byte(last[k])})))
		}
		var keys []int64
		var end int64
		must(t, s.batches(func(batch []entry, done int64) error {
			for _, e := range batch {
				if keys = append(keys, e.Key.Int()); string(e.Value) != last[e.Key.Int()] || len(batch) > 7 {
					t.Errorf("key %v has %s in a batch of %d, want %s", e.Key, e.Value, len(batch), last[e.Key.Int()])
				}
			}
			end = done
			return nil
		}))
		s.close()
		if want := slices.Sorted(maps.Keys(last)); !slices.Equal(keys, want) || end != s.total {
			t.Errorf("got %v and %d of %d done, want %v", keys, end, s.total, want)
		}
	}
	if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
		t.Errorf("it left %v: %v", left, err)
	}
}
