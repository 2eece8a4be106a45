package placer

import (
	"cmp"
	"math/rand/v2"
	"slices"

	"github.com/michord/michord/ring"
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
	copies int
	ranked []candidate // the best first, and the reserves last
	dealt  map[ring.ID]bool
}

func newPicker(ranked []candidate, p preference, copies int) *picker {
	return &picker{prefer: p, copies: copies, ranked: ranked, dealt: map[ring.ID]bool{}}
}

// next picks a holder to join those in zones.
func (k *picker) next(zones []string) (c choice, ok bool) {
	left := filter(k.ranked, func(c candidate) bool { return !k.dealt[c.id()] })
	if len(left) == 0 {
		return c, false
	}
	best := left[0]
	left = filter(left, func(c candidate) bool { return c.Reserve == best.Reserve })
	crowding := func(c candidate) int { return k.crowding(c.zone(), zones) }
	c.candidate = slices.MinFunc(left, func(a, b candidate) int { return crowding(a) - crowding(b) })
	switch {
	case c.Reserve:
		c.note = "a stand-in from beyond the window"
	case c.id() != best.id():
		c.note = "the best in another zone"
	}

	rival := func(other candidate) bool {
		return other.Reserve == c.Reserve && other.Tier == c.Tier && crowding(other) == crowding(c.candidate)
	}
	switch pool := filter(left, rival); {
	case k.prefer.only(byActivity) && rand.Float64() < explore:
		c = choice{pool[rand.N(len(pool))], "drawn at random, to explore"}
	case k.prefer.only(byLoad):
		limit := max(c.Cost, shortlistLimit(filter(k.ranked, rival), k.copies))
		pool = filter(pool, func(c candidate) bool { return c.Cost <= limit })
		rand.Shuffle(len(pool), func(i, j int) { pool[i], pool[j] = pool[j], pool[i] })
		c.candidate = slices.MinFunc(pool, func(a, b candidate) int { return cmp.Compare(a.Chosen, b.Chosen) })
	}
	k.dealt[c.id()] = true
	return c, true
}

// crowding counts the holders in a zone. A node with no zone shares one with
// nobody, and plain Chord knows nothing of zones.
func (k *picker) crowding(zone string, holders []string) (n int) {
	if zone == "" || k.prefer.only(bySuccessor) {
		return 0
	}
	for _, other := range holders {
		if other == zone {
			n++
		}
	}
	return n
}

// shortlistLimit is the highest cost that a pick by load is drawn from. Many
// publishers see the same old metrics, and would all pick the same idle node. So
// any of the best few will do, short of the busiest, if it is no busier than the
// mean. That mean leaves out the best, which could otherwise be alone below it.
func shortlistLimit(ranked []candidate, copies int) float64 {
	if len(ranked) <= 2 {
		return ranked[0].Cost
	}
	rest := ranked[1:]
	var mean float64
	for _, c := range rest {
		mean += c.Cost / float64(len(rest))
	}
	last := ranked[min(copies+shortlistSpare, len(rest))-1]
	return max(rest[0].Cost, min(mean, last.Cost))
}

// filter returns the items to keep, in a new slice.
func filter[T any](items []T, keep func(T) bool) []T {
	return slices.DeleteFunc(slices.Clone(items), func(item T) bool { return !keep(item) })
}
