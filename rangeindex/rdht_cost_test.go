package rangeindex

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/michord/michord/michordtest"
)

// steps is the mean gets of a lookup, over some hundreds of the keys.
func steps(t *testing.T, x *Index, keys []int64) float64 {
	t.Helper()
	var gets, lookups int64
	for i := 0; i < len(keys); i += 1 + len(keys)/300 {
		report, err := x.Query(t.Context(), Query{From: IntKey(keys[i]), To: IntKey(keys[i])}, nil)
		if must(t, err); report.Count != 1 {
			t.Fatalf("key %d has %d items", keys[i], report.Count)
		}
		gets, lookups = gets+report.Gets, lookups+1
	}
	return float64(gets) / float64(lookups)
}

func TestAnRDHTIsLogarithmicInAnyOrderOfInsertion(t *testing.T) {
	count := 600
	if large() {
		count = 10_000 // as in the paper
	}
	random, r := make([]int64, count), rand.New(rand.NewPCG(1, 0))
	for i := range random {
		random[i] = int64(r.Uint64())
	}
	ascending := slices.Sorted(slices.Values(random))
	descending := slices.Clone(ascending)
	slices.Reverse(descending)
	// These bunch up at one end, so that the side that looks nearer is often wrong.
	skewed := make([]int64, count)
	for i := range skewed {
		skewed[i] = int64(i) + int64(math.Exp2(62*float64(i)/float64(count)))
	}
	log := math.Log2(float64(count))
	for name, test := range map[string]struct {
		keys []int64
		most float64
	}{"random": {random, 8}, "ascending": {ascending, log}, "descending": {descending, log}, "skewed": {skewed, 1.5 * log}} {
		synctest.Test(t, func(t *testing.T) {
			m := newMeter(new(michordtest.MemStore))
			x := rdhtOf(t, m, Options{NoHints: true})
			c := m.measure(func() {
				for _, it := range numbered(test.keys...) {
					must(t, x.Add(t.Context(), it))
				}
			})
			lookup, gets, puts := steps(t, x, test.keys), float64(c.gets)/float64(count), float64(c.puts)/float64(count)
			t.Logf("%s: %.1f steps to look up, and %.1f gets and %.1f puts to insert", name, lookup, gets, puts)
			if lookup > test.most || gets > 1.5*log || puts > 4.5 {
				t.Errorf("%s keys cost too much", name)
			}
		})
	}
}

func TestWhatALoadedRDHTCosts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// There are enough for several splices, and for a scan to trim its intervals.
		const count = 2 * maxIntervals
		m, keys := newMeter(new(michordtest.MemStore)), upTo(count, 2)
		x := rdhtOf(t, m, Options{NoHints: true})
		within := func(what string, most cost, work func()) {
			t.Helper()
			c := m.measure(work)
			if t.Logf("%s: %+v", what, c); c.gets > most.gets || c.puts > most.puts || c.rounds > most.rounds {
				t.Errorf("%s cost %+v, want at most %+v", what, c, most)
			}
		}
		load := func(keys []int64) func() {
			return func() { must(t, x.Load(t.Context(), stream(numbered(keys...)), LoadOptions{})) }
		}
		asks := func(q Query, want []int64) func() { return func() { wantKeys(t, x, q, want) } }
		backward := slices.Clone(keys)
		slices.Reverse(backward)
		const search = 45 // steps, at the worst

		within("a load", cost{count / 20, count + count/20, count / 50}, load(keys))
		if got := steps(t, x, keys); got > 1.2*math.Log2(count) {
			t.Errorf("a lookup takes %.1f steps", got)
		}
		within("a parallel scan", cost{count + count/5, 0, count / 50}, asks(Query{}, keys))
		within("a parallel scan in reverse", cost{count + count/5, 0, count / 40}, asks(Query{Reverse: true}, backward))
		some := Query{From: IntKey(2000), To: IntKey(2399)}
		within("a parallel range", cost{200 + search, 0, search}, asks(some, keys[1000:1200]))
		some.Sequential = true
		if c := m.measure(asks(some, keys[1000:1200])); c.gets > 200+search || c.rounds != c.gets {
			t.Errorf("a sequential range cost %+v", c)
		}
		within("the least", cost{2, 0, 2}, asks(Query{Min: true}, keys[:1]))
		within("the greatest three", cost{search, 0, search}, asks(Query{Max: true, Limit: 3}, backward[:3]))
		within("the nearest", cost{2 * search, 0, search}, asks(Query{Near: IntKey(3001), K: 2}, []int64{3000, 3002}))
		within("a load again", cost{3 * 500, 0, 150}, load(keys[:500]))

		x = open(t, m, Options{})
		one := Query{From: IntKey(4000), To: IntKey(4000)}
		wantKeys(t, x, one, []int64{4000})
		within("a warm lookup", cost{2, 0, 2}, asks(one, []int64{4000}))
		odd := upTo(300, 2)
		for i := range odd {
			odd[i]++
		}
		within("a load between the items", cost{8 * 300, 6 * 300, 300}, load(odd))
		wantKeys(t, x, Query{To: IntKey(599)}, upTo(600, 1))
	})
}

func TestAnRDHTReadsLittleOutsideABox(t *testing.T) {
	x := create(t, new(michordtest.MemStore), Spec{Key: Geo, Kind: RDHT}, Options{NoHints: true})
	var grid []Item
	for i := range 40 * 40 {
		grid = append(grid, Item{ID: "p", Key: GeoKey(float64(i/40-20), float64(i%40-20))})
	}
	must(t, x.Add(t.Context(), grid...))
	// It straddles the four quadrants, so over a quarter of the list lies between its corners.
	report, err := x.Query(t.Context(), Query{Box: &Box{-3, -3, 3, 3}}, nil)
	t.Logf("%+v", report)
	if must(t, err); report.Count != 49 || report.Gets > 3*49 {
		t.Errorf("got %+v", report)
	}
}
