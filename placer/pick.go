package placer

import (
	"cmp"
	"math/rand/v2"
	"slices"
)

const (
	// explore is the share of picks by activity that go to a random node. The
	// paper needs it: a node that holds nothing gets no readers to be measured by.
	explore = 0.2
	// shortlistSpare is how many more than the copies wanted are drawn from, by load.
	shortlistSpare = 2
)

// choice is a candidate that was picked, and how.
type choice struct {
	candidate
	// note is set where it was not simply the best that was left.
	note string
}

// picker deals out ranked candidates, one holder at a time, so that one that
// refuses can be replaced.
type picker struct {
	prefer preference
	left   []candidate // the best first
	// shortlisted is the highest cost that a pick by load is drawn from.
	shortlisted float64
}

func newPicker(ranked []candidate, p preference, copies int) *picker {
	k := &picker{prefer: p, left: ranked}
	if p.only(byLoad) && len(ranked) > 0 {
		// Many publishers see the same old metrics, and would all pick the same
		// idle node. So any of the best few will do, if no busier than the mean.
		var mean float64
		for _, c := range ranked {
			mean += c.Cost / float64(len(ranked))
		}
		k.shortlisted = min(mean, ranked[min(copies+shortlistSpare, len(ranked))-1].Cost)
	}
	return k
}

// next picks a holder to join those in zones. A node with no zone shares one
// with nobody.
func (k *picker) next(zones []string) (c choice, ok bool) {
	if len(k.left) == 0 {
		return c, false
	}
	pool := slices.Clone(k.left)
	if !k.prefer.only(bySuccessor) {
		crowding := func(c candidate) (n int) {
			for _, zone := range zones {
				if zone != "" && zone == c.zone() {
					n++
				}
			}
			return n
		}
		least := crowding(slices.MinFunc(pool, func(a, b candidate) int { return crowding(a) - crowding(b) }))
		pool = slices.DeleteFunc(pool, func(c candidate) bool { return crowding(c) > least })
	}
	c.candidate = pool[0]
	if c.id() != k.left[0].id() {
		c.note = "the best in another zone"
	}
	pool = slices.DeleteFunc(pool, func(other candidate) bool { return other.Tier > c.Tier })

	switch {
	case k.prefer.only(byActivity) && rand.Float64() < explore:
		c = choice{pool[rand.N(len(pool))], "drawn at random, to explore"}
	case k.prefer.only(byLoad) && c.Cost <= k.shortlisted:
		pool = slices.DeleteFunc(pool, func(c candidate) bool { return c.Cost > k.shortlisted })
		rand.Shuffle(len(pool), func(i, j int) { pool[i], pool[j] = pool[j], pool[i] })
		c.candidate = slices.MinFunc(pool, func(a, b candidate) int { return cmp.Compare(a.Chosen, b.Chosen) })
	}
	k.left = slices.DeleteFunc(k.left, func(other candidate) bool { return other.id() == c.id() })
	return c, true
}
