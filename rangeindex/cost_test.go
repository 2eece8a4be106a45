package rangeindex

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/michord/michord/michordtest"
)

// uniform is a PHT of 4,000 random 30-bit keys, added in a few batches.
func uniform(t *testing.T) (*meter, []int64) {
	m, r := newMeter(new(michordtest.MemStore)), rand.New(rand.NewPCG(1, 2))
	x := create(t, m, Spec{Key: Int, Bits: 30, Block: 20}, Options{})
	var keys []int64
	for range 8 {
		batch := make([]int64, 500)
		for i := range batch {
			batch[i] = r.Int64N(1 << 30)
		}
		must(t, x.Add(t.Context(), numbered(batch...)...))
		keys = append(keys, batch...)
	}
	return m, slices.Sorted(slices.Values(keys))
}

func TestWhatALookupCostsInEachMode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, keys := uniform(t)
		for _, c := range []struct {
			options      Options
			gets, rounds int
		}{
			{Options{}, 4, 4},
			{Options{NoHints: true}, 6, 6},
			{Options{NoHints: true, Lookup: LookupLinear}, 10, 10},
			{Options{NoHints: true, Lookup: LookupParallel}, 31, 1},
		} {
			for _, k := range keys[:40] {
				x := open(t, m, c.options)
				find := func() { wantKeys(t, x, Query{From: IntKey(k), To: IntKey(k)}, []int64{k}) }
				if got := m.measure(find); got.gets > c.gets || got.rounds > c.rounds {
					t.Fatalf("%+v: a lookup cost %+v", c.options, got)
				}
				if got := m.measure(find); !c.options.NoHints && got != (cost{1, 0, 1}) {
					t.Fatalf("a warm lookup cost %+v", got)
				}
			}
		}
	})
}

func TestAWarmInsertIsOneGetAndOnePut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMeter(new(michordtest.MemStore))
		x := create(t, m, Spec{Key: Int, Block: 100}, Options{})
		must(t, x.Add(t.Context(), numbered(upTo(1024, 2)...)...))
		if got := m.measure(func() { must(t, x.Add(t.Context(), numbered(501)...)) }); got != (cost{1, 1, 2}) {
			t.Errorf("an insert cost %+v", got)
		}
	})
}

func TestAWarmRangeGetsOnlyItsLeavesAndAllAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, keys := uniform(t)
		x, q := open(t, m, Options{}), Query{From: IntKey(keys[1500]), To: IntKey(keys[2499])}
		report, err := x.Query(t.Context(), q, nil)
		must(t, err)
		if got := m.measure(func() { wantKeys(t, x, q, keys[1500:2500]) }); got != (cost{int(report.Leaves), 0, 1}) {
			t.Errorf("%d leaves cost %+v", report.Leaves, got)
		}
		q.Sequential, x = true, open(t, m, Options{NoHints: true})
		got := m.measure(func() { wantKeys(t, x, q, keys[1500:2500]) })
		if got.rounds != got.gets || got.gets > int(report.Leaves)*5/4 {
			t.Errorf("%d leaves cost %+v along their threads", report.Leaves, got)
		}
		for _, q := range []Query{{Min: true}, {Max: true}, {Near: IntKey(keys[9]), K: 3}} {
			if got := m.measure(func() { query(t, open(t, m, Options{}), q) }); got.gets > 12 {
				t.Errorf("%+v cost %+v", q, got)
			}
		}
	})
}

func TestAScanGetsLittleAheadOfItsReader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMeter(new(michordtest.MemStore))
		x := create(t, m, Spec{Key: Int, Bits: 12, Block: 1}, Options{})
		must(t, x.Add(t.Context(), numbered(upTo(2048, 2)...)...))
		m.calls = nil
		read := 0
		_, err := x.Query(t.Context(), Query{}, func(Item) error {
			if read++; len(m.calls) > read+maxInFlight {
				return fmt.Errorf("%d gets for %d leaves", len(m.calls), read)
			}
			return nil
		})
		if must(t, err); read != 2048 {
			t.Errorf("it read %d items", read)
		}
	})
}

func TestStaggeredWritesChangeOneLevelEach(t *testing.T) {
	x := create(t, new(michordtest.MemStore), Spec{Key: Int, Bits: 16, Block: 2, Staggered: true}, Options{})
	for i, it := range numbered(upTo(8, 1)...) {
		must(t, x.Add(t.Context(), it))
		if stats, err := x.Stat(t.Context()); err != nil || stats.Depth != max(0, i-1) || stats.Fullest != i+1 {
			t.Fatalf("after %d items: %+v, %v", i+1, stats, err)
		}
	}
}

func TestLargeValuesSplitALeafEarly(t *testing.T) {
	x := create(t, new(michordtest.MemStore), Spec{Key: Int, Bits: 6}, Options{})
	items := numbered(upTo(40, 1)...)
	for i := range items {
		items[i].Value = []byte(strings.Repeat("1", MaxValueBytes))
	}
	must(t, x.Add(t.Context(), items...))
	if stats, err := x.Stat(t.Context()); err != nil || stats.Items != 40 || stats.Fullest*MaxValueBytes > maxLeafBytes {
		t.Errorf("%+v, %v", stats, err)
	}
}

func TestAnyNumberOfItemsShareAKey(t *testing.T) {
	for _, kind := range []Kind{PHT, DAST, DST} {
		x := create(t, new(michordtest.MemStore), Spec{Key: Geo, Kind: kind, Block: 8}, Options{})
		items := make([]Item, 224)
		for i := range items {
			items[i] = Item{ID: fmt.Sprint(i), Key: GeoKey(49.87, 8.65)}
		}
		must(t, x.Add(t.Context(), items...))
		report, err := x.Query(t.Context(), Query{Box: &Box{49.87, 8.65, 49.87, 8.65}}, nil)
		if err != nil || report.Count != 224 || report.Leaves < 224/8 {
			t.Errorf("%s: %+v, %v", kind, report, err)
		}
	}
}

func TestWarpingEvensOutASkewedTrie(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 4))
	keys := make([]int64, 2000)
	for i := range keys {
		keys[i] = int64(r.ExpFloat64() * 1e6)
	}
	depth := func(spec Spec) int {
		x := create(t, new(michordtest.MemStore), spec, Options{})
		must(t, x.Add(t.Context(), numbered(keys...)...))
		stats, err := x.Stat(t.Context())
		must(t, err)
		return stats.Depth
	}
	warped := Spec{Key: Int, Block: 50}
	for range 500 {
		warped.Warp = append(warped.Warp, IntKey(int64(r.ExpFloat64()*1e6)))
	}
	if plain, even := depth(Spec{Key: Int, Block: 50}), depth(warped); plain < 45 || even > 8 {
		t.Errorf("the depth is %d plain, and %d warped", plain, even)
	}
}

func TestAFreshHandleFindsATrieThatGrewBySplitsInAFewRounds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, r := newMeter(new(michordtest.MemStore)), rand.New(rand.NewPCG(7, 8))
		x := create(t, m, Spec{Key: Int, Bits: 30, Block: 8}, Options{})
		var keys []int64
		for range 1500 { // a quarter of them in each of four narrow places
			keys = append(keys, r.Int64N(4)<<27+r.Int64N(1<<21))
			must(t, x.Add(t.Context(), numbered(keys[len(keys)-1])...))
		}
		for _, k := range keys[:100] {
			x := open(t, m, Options{})
			if got := m.measure(func() { query(t, x, Query{From: IntKey(k), To: IntKey(k)}) }); got.rounds > 4 {
				t.Fatalf("a lookup cost %+v", got)
			}
		}
	})
}
