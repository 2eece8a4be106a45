package placer

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/michord/michord/placer/internal/demand"
	"github.com/michord/michord/placer/internal/members"
	"github.com/michord/michord/ring"
)

const (
	// exploreShare is the share of picks by activity that go to a random node. The paper needs
	// it, since a node that holds nothing gets no readers to be measured by.
	exploreShare = 0.2
	// shortlistSpare is how many nodes a shortlist has beyond the copies that are wanted.
	shortlistSpare = 2
	// lookAhead is how many further copies a pick by readers allows for.
	lookAhead = 2
	// Coordinates cannot tell apart two sets of holders whose mean RTTs differ by no more than
	// this share plus this margin, so the node with fewer objects is taken.
	tieShare  = 0.02
	tieMargin = 500 * time.Microsecond
)

// pick is a candidate that was picked to be a holder.
type pick struct {
	candidate
	// note says why, for people, if it was not simply the best that was left.
	note string
}

func pickedIDs(picks []pick) (ids []ring.ID) {
	for _, c := range picks {
		ids = append(ids, c.id())
	}
	return ids
}

func pickedNodes(picks []pick) (nodes []ring.Node) {
	for _, c := range picks {
		nodes = append(nodes, c.Node)
	}
	return nodes
}

// picker takes holders from a ranking one at a time, so that one that refuses can be replaced.
type picker struct {
	prefer preference
	copies int
	ranked []candidate // the best first, and the fallbacks last
	picked map[ring.ID]bool

	// demand is for picks by readers, and distances caches its distances to each candidate.
	demand    demand.Demand
	distances map[ring.ID]demand.Distances
	// drawByLoad is for picks by load. See Config.DrawByLoad.
	drawByLoad func(recentPicks []float64) int
}

func newPicker(ranked []candidate, p preference, copies int) *picker {
	return &picker{
		prefer: p, copies: copies, ranked: ranked, picked: map[ring.ID]bool{},
		distances: map[ring.ID]demand.Distances{}, drawByLoad: drawLeastPicked,
	}
}

// next picks a node to join these holders: the best of those whose zone has fewest of them. It
// returns false if no candidate is left.
func (k *picker) next(holders []ring.Node) (c pick, ok bool) {
	left := filter(k.ranked, func(c candidate) bool { return !k.picked[c.id()] })
	if len(left) == 0 {
		return c, false
	}
	best := left[0]
	left = filter(left, func(c candidate) bool { return c.Fallback == best.Fallback })
	inZone := func(c candidate) int { return k.holdersInZone(c, holders) }
	c.candidate = slices.MinFunc(left, func(a, b candidate) int { return inZone(a) - inZone(b) })
	switch {
	case c.Fallback:
		c.note = "a stand-in from beyond the window"
	case c.id() != best.id():
		c.note = "the best in another zone"
	}

	// Three preferences choose further among the candidates that are as good in all but cost.
	rival := func(other candidate) bool {
		return other.Fallback == c.Fallback && other.Tier == c.Tier && inZone(other) == inZone(c.candidate)
	}
	switch pool := filter(left, rival); {
	case k.prefer.only(byActivity) && rand.Float64() < exploreShare:
		c = pick{pool[rand.N(len(pool))], "drawn at random, to explore"}
	case k.prefer.only(byReaders):
		if best := k.bestCover(pool, holders); best.id() != c.id() {
			c = pick{best, cmp.Or(c.note, "to cover them with the other copies")}
		}
	case k.prefer.only(byLoad):
		limit := max(c.Cost, shortlistLimit(filter(k.ranked, rival), k.copies))
		shortlist := filter(pool, func(c candidate) bool { return c.Cost <= limit })
		recent := make([]float64, len(shortlist))
		for i, c := range shortlist {
			recent[i] = c.RecentPicks
		}
		c.candidate = shortlist[k.drawByLoad(recent)]
	}
	k.picked[c.id()] = true
	return c, true
}

// putBack lets a candidate that was picked, and then not needed, be picked again.
func (k *picker) putBack(c pick) { delete(k.picked, c.id()) }

// holdersInZone counts the holders in a candidate's zone. The preference successor ignores
// zones, as plain Chord does.
func (k *picker) holdersInZone(c candidate, holders []ring.Node) int {
	if k.prefer.only(bySuccessor) {
		return 0
	}
	return members.CountInZone(c.Node, holders)
}

// bestCover returns the node with which the whole set of copies can be nearest to the readers.
// The node that is best by itself is a poor start, since it lies between the readers and is
// near to none of them.
func (k *picker) bestCover(pool []candidate, holders []ring.Node) candidate {
	options := make([]demand.Distances, len(pool))
	for i, c := range pool {
		if k.distances[c.id()] == nil {
			k.distances[c.id()] = k.demand.To(c.Node)
		}
		options[i] = k.distances[c.id()]
	}
	covered, means := k.demand.ToNearest(holders), make([]float64, len(pool))
	for i := range pool {
		means[i] = covered.Min(options[i]).MeanWithBest(options, min(k.copies-len(holders)-1, lookAhead))
	}
	limit := slices.Min(means)*(1+tieShare) + tieMargin.Seconds()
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

// shortlistLimit returns the highest cost that a pick by load may have. Many publishers see
// the same old metrics, and would all pick the same idle node. So any of the best few will do,
// short of the busiest, if it is no busier than the mean. That mean leaves out the best node,
// which could otherwise be the only one below it.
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

// drawLeastPicked draws by lot among the nodes that were picked least, and returns an index.
func drawLeastPicked(recentPicks []float64) int {
	return slices.MinFunc(rand.Perm(len(recentPicks)), func(a, b int) int { return cmp.Compare(recentPicks[a], recentPicks[b]) })
}
