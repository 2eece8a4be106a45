package placer

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/michord/michord/ring"
)

const (
	// explore is the share of picks by activity that go to a random node. The
	// paper needs it: a node that holds nothing gets no readers to be measured by.
	explore = 0.2
	// shortlistSpare is how many more than the copies wanted are drawn from, by load.
	shortlistSpare = 2
	// lookAhead is how many further copies a pick by readers allows for.
	lookAhead = 2
	// Coordinates cannot tell apart sets this close, so the emptier node is taken.
	asGoodShare, asGood = 0.02, 500 * time.Microsecond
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

	demand  demand
	reaches map[ring.ID]reach
	// literal takes the very best by load, as the paper does.
	literal bool
}

func newPicker(ranked []candidate, p preference, copies int) *picker {
	return &picker{prefer: p, copies: copies, ranked: ranked, dealt: map[ring.ID]bool{}, reaches: map[ring.ID]reach{}}
}

// next picks a holder to join the others.
func (k *picker) next(holders []ring.Node) (c choice, ok bool) {
	left := filter(k.ranked, func(c candidate) bool { return !k.dealt[c.id()] })
	if len(left) == 0 {
		return c, false
	}
	best := left[0]
	left = filter(left, func(c candidate) bool { return c.Reserve == best.Reserve })
	crowding := func(c candidate) int { return k.crowding(c, holders) }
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
	case k.prefer.only(byReaders):
		if best := k.covering(pool, holders); best.id() != c.id() {
			c = choice{best, cmp.Or(c.note, "to cover them with the other copies")}
		}
	case k.prefer.only(byLoad) && !k.literal:
		limit := max(c.Cost, shortlistLimit(filter(k.ranked, rival), k.copies))
		pool = filter(pool, func(c candidate) bool { return c.Cost <= limit })
		rand.Shuffle(len(pool), func(i, j int) { pool[i], pool[j] = pool[j], pool[i] })
		c.candidate = slices.MinFunc(pool, func(a, b candidate) int { return cmp.Compare(a.Chosen, b.Chosen) })
	}
	k.dealt[c.id()] = true
	return c, true
}

// putBack lets a candidate that was picked, and then not needed, be picked again.
func (k *picker) putBack(c choice) { delete(k.dealt, c.id()) }

// crowding counts the holders in a candidate's zone. Plain Chord knows nothing of zones.
func (k *picker) crowding(c candidate, holders []ring.Node) int {
	if k.prefer.only(bySuccessor) {
		return 0
	}
	return sharing(c.Node, holders)
}

// sharing counts the others in a node's zone. One with no zone shares it with nobody.
func sharing(n ring.Node, others []ring.Node) (count int) {
	for _, other := range others {
		if zone := n.Metrics.Profile.Zone; zone != "" && zone == other.Metrics.Profile.Zone {
			count++
		}
	}
	return count
}

// covering picks the node with which the whole set of copies can be nearest to the
// readers. The best node alone is a poor start: it lies between them, near nobody.
func (k *picker) covering(pool []candidate, holders []ring.Node) candidate {
	options := make([]reach, len(pool))
	for i, c := range pool {
		if k.reaches[c.id()] == nil {
			k.reaches[c.id()] = k.demand.reachOf(c.Node)
		}
		options[i] = k.reaches[c.id()]
	}
	covered, means := k.demand.cover(holders), make([]float64, len(pool))
	for i := range pool {
		means[i] = covered.with(options[i]).completed(options, min(k.copies-len(holders)-1, lookAhead))
	}
	limit := slices.Min(means)*(1+asGoodShare) + asGood.Seconds()
	var good []candidate
	for i, c := range pool {
		if means[i] <= limit {
			good = append(good, c)
		}
	}
	return slices.MinFunc(good, func(a, b candidate) int {
		return cmp.Compare(a.Node.Metrics.Usage.Objects, b.Node.Metrics.Usage.Objects)
	})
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
