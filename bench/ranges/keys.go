package ranges

import (
	"math/rand/v2"
	"slices"

	"github.com/michord/michord/rangeindex"
)

// intWorkload is distinct integer keys in a random order, and ranges over them.
type intWorkload struct {
	rng   *rand.Rand
	bits  int
	keys  []int64
	items []rangeindex.Item
}

// newIntWorkload draws count distinct keys. It skips any that do not fit in bits.
func newIntWorkload(rng *rand.Rand, bits, count int, draw func() int64) intWorkload {
	w, seen := intWorkload{rng: rng, bits: bits}, map[int64]bool{}
	var keys []rangeindex.Key
	for len(keys) < count {
		if key := draw(); key>>bits == 0 && !seen[key] {
			seen[key], w.keys, keys = true, append(w.keys, key), append(keys, rangeindex.IntKey(key))
		}
	}
	w.items = numbered(keys)
	return w
}

func uniformKeys(seed uint64, bits, count int) intWorkload {
	rng := rand.New(rand.NewPCG(seed, 5))
	return newIntWorkload(rng, bits, count, func() int64 { return rng.Int64N(1 << bits) })
}

// gaussianKeys returns keys around the middle of the domain, with a standard deviation of an
// eighth of it.
func gaussianKeys(seed uint64, bits, count int) intWorkload {
	rng, size := rand.New(rand.NewPCG(seed, 6)), float64(int64(1)<<bits)
	return newIntWorkload(rng, bits, count, func() int64 { return int64(size/2 + size/8*rng.NormFloat64()) })
}

// ranges returns a set of count range queries for each span, anywhere in the domain.
func (w intWorkload) ranges(spans []int64, count int) [][]testQuery {
	sets := make([][]testQuery, len(spans))
	for i, span := range spans {
		for range count {
			from := w.rng.Int64N(1<<w.bits - span + 1)
			q := testQuery{query: rangeindex.Query{From: rangeindex.IntKey(from), To: rangeindex.IntKey(from + span - 1)}}
			for n, key := range w.keys {
				if uint64(key-from) < uint64(span) {
					q.want = append(q.want, int32(n))
				}
			}
			sets[i] = append(sets[i], q)
		}
	}
	return sets
}

// lookups returns count queries for single keys, which are chosen from the first among.
func (w intWorkload) lookups(among, count int) []testQuery {
	queries := make([]testQuery, count)
	for i := range queries {
		n := w.rng.IntN(among)
		queries[i] = testQuery{rangeindex.Query{From: w.items[n].Key, To: w.items[n].Key}, []int32{int32(n)}}
	}
	return queries
}

// queryMode is the options of a query that change its cost, but never its answer.
type queryMode struct {
	sequential bool
	aor        float64
}

// apply returns copies of the sets of queries, in this mode.
func (mode queryMode) apply(sets [][]testQuery) (changed [][]testQuery) {
	for _, set := range sets {
		set = slices.Clone(set)
		for i := range set {
			set[i].query.Sequential, set[i].query.AoR = mode.sequential, mode.aor
		}
		changed = append(changed, set)
	}
	return changed
}
