package placer

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sphere"
	"github.com/michord/michord/placer/internal/demand"
	"github.com/michord/michord/ring"
)

// candidate is a node that could hold a body. A ranking is sent between nodes as a list of
// them.
type candidate struct {
	Node ring.Node `cbor:"1,keyasint"`
	// RTT is from the node that ranks. It is negative if it is unknown.
	RTT time.Duration `cbor:"2,keyasint,omitempty"`
	// RecentPicks counts how often the node that ranks has picked it in the last few seconds.
	RecentPicks float64 `cbor:"3,keyasint,omitempty"`

	// Tier and Cost are set by rank. Lower is better, and Tier comes first. It counts the terms
	// for which the node lacks the metric, or under auto is 1 for an overloaded node.
	Tier int     `cbor:"4,keyasint,omitempty"`
	Cost float64 `cbor:"5,keyasint,omitempty"`
	// Fallback marks a node that is asked only after all the others.
	Fallback bool `cbor:"6,keyasint,omitempty"`

	// statedLoad is the load of a Ranker's candidate, which has no byte counts to derive it from.
	statedLoad *float64
}

func (c candidate) load() float64 {
	if c.statedLoad != nil {
		return *c.statedLoad
	}
	return c.Node.Metrics.Load()
}

func (c candidate) id() ring.ID  { return c.Node.Peer.ID }
func (c candidate) zone() string { return c.Node.Metrics.Profile.Zone }

// viewpoint is what a preference is relative to.
type viewpoint struct {
	self    ring.ID // the node that ranks
	keyID   ring.ID
	scorers map[string]michord.Scorer
	// demand is set only if the preference uses it.
	demand demand.Demand
	// noCoordinates means that the candidates are a Ranker's, so that there is no demand, and
	// their ReaderRTT takes its place.
	noCoordinates bool
}

// cost returns a number that is lower for a better node. It is not known for a node that lacks
// the metric.
func (t term) cost(c candidate, from viewpoint) (cost float64, known bool) {
	m := c.Node.Metrics
	switch t.criterion {
	case byActivity:
		return float64(m.ReaderRTT), true
	case byReaders:
		if from.noCoordinates {
			return m.ReaderRTT.Seconds(), true
		}
		return from.demand.To(c.Node).Mean(), true
	case byLoad:
		return c.load(), true
	case byNear:
		return float64(c.RTT), c.RTT >= 0 && c.id() != from.self
	case bySelf:
		if c.id() == from.self {
			return -1, true
		}
		return float64(c.RTT), c.RTT >= 0
	case byLocation:
		if m.Profile.Location == nil {
			return 0, false
		}
		return sphere.Metres(t.location, *m.Profile.Location) / 1000, true
	case byUptime:
		return -m.Uptime, true
	case bySpace:
		return -float64(m.Usage.Free), true
	case byMin:
		value, known := m.Custom[t.name]
		return value, known
	case byMax:
		value, known := m.Custom[t.name]
		return -value, known
	case byScorer:
		score := from.scorers[t.name](c.forScorer())
		return -score, !math.IsNaN(score)
	case bySuccessor:
		if c.id() == from.keyID {
			return 0, true
		}
		return ring.Span{Start: from.keyID, End: c.id()}.Share(), true
	}
	panic("unknown criterion")
}

// forScorer returns the candidate as a michord.Scorer sees it.
func (c candidate) forScorer() michord.Candidate {
	m, rtt := c.Node.Metrics, c.RTT
	if rtt < 0 {
		rtt = demand.UnknownRTT
	}
	return michord.Candidate{
		Name: c.Node.Name, Zone: m.Profile.Zone, Tags: m.Profile.Tags, Metrics: m.Custom, Location: m.Profile.Location,
		RTT: rtt, ReaderRTT: m.ReaderRTT, Load: c.load(), Uptime: m.Uptime, Free: m.Usage.Free,
	}
}

// rank sets the candidates' tiers and costs, and sorts them, the best first. In a blend each
// term's costs are scaled so that the best candidate's is 0 and the worst's is 1, and then
// weighted. Ties go to the node that was picked least lately, and then by lot.
func rank(candidates []candidate, p preference, from viewpoint) {
	const huge = math.MaxFloat64 / 4 // so that no difference overflows
	costs := make([]float64, len(candidates))
	for _, t := range p.terms {
		low, high := math.Inf(1), math.Inf(-1)
		for i, c := range candidates {
			cost, known := t.cost(c, from)
			if known {
				costs[i] = min(max(cost, -huge), huge)
				low, high = min(low, costs[i]), max(high, costs[i])
			} else {
				costs[i] = math.NaN()
				candidates[i].Tier++
			}
		}
		for i, cost := range costs {
			switch {
			case math.IsNaN(cost):
			case len(p.terms) == 1: // scaling could round close costs together
				candidates[i].Cost = cost
			case high > low:
				candidates[i].Cost += t.weight * ((cost - low) / (high - low))
			}
		}
	}
	if p.auto() {
		demoteOverloaded(candidates)
	}
	rand.Shuffle(len(candidates), func(i, j int) { candidates[i], candidates[j] = candidates[j], candidates[i] })
	slices.SortStableFunc(candidates, func(a, b candidate) int {
		return cmp.Or(cmp.Compare(a.Tier, b.Tier), cmp.Compare(a.Cost, b.Cost), cmp.Compare(a.RecentPicks, b.RecentPicks))
	})
}

// demoteOverloaded puts the overloaded candidates in a later tier. It keeps auto from piling
// everything on the few nodes that are near to everyone, as the paper's metric-2 does.
func demoteOverloaded(candidates []candidate) {
	const (
		// A node is overloaded if its load is over busy, or is both noticeable and over fairLoads
		// times the mean.
		busy, noticeable = 0.5, 0.05
		fairLoads        = 2
		// So is a node with more than fewObjects objects and over fairShares times the mean. The
		// mean of a window may itself be half as much again as the ring's.
		fairShares = 1.5
		fewObjects = 16
		// So is a node with less than this share of its room left.
		nearlyFull = 0.05
	)
	var load, objects float64
	for _, c := range candidates {
		load += c.load() / float64(len(candidates))
		objects += float64(c.Node.Metrics.Usage.Objects) / float64(len(candidates))
	}
	for i, c := range candidates {
		m := c.Node.Metrics
		if c.load() > busy || c.load() > max(fairLoads*load, noticeable) ||
			float64(m.Usage.Objects) > max(fairShares*objects, fewObjects) ||
			float64(m.Usage.Free) < nearlyFull*float64(m.Usage.Free+m.Usage.Bytes) {
			candidates[i].Tier++
		}
	}
}

// describe says, for people, what the preference sees in a candidate.
func (p preference) describe(c candidate, from viewpoint) string {
	parts := make([]string, len(p.terms))
	for i, t := range p.terms {
		parts[i] = t.describe(c, from)
	}
	if p.auto() && c.Tier > 0 {
		parts = append(parts, "overloaded")
	}
	return strings.Join(parts, ", ")
}

func (t term) describe(c candidate, from viewpoint) string {
	m := c.Node.Metrics
	cost, known := t.cost(c, from)
	number := func(v float64) string { return strconv.FormatFloat(v, 'g', 6, 64) }
	switch {
	case (t.criterion == byNear || t.criterion == bySelf) && c.id() == from.self:
		return "took the put"
	case !known && t.name != "":
		return "has no " + t.name
	case !known && t.criterion == byLocation:
		return "has no location"
	case !known:
		return "at an unknown distance"
	}
	switch t.criterion {
	case byActivity:
		return milliseconds(m.ReaderRTT) + " from its readers"
	case byReaders:
		return milliseconds(time.Duration(cost*float64(time.Second))) + " from the ring's readers"
	case byLoad:
		if c.statedLoad != nil {
			return fmt.Sprintf("has a load of %.1f%%", 100*cost)
		}
		return fmt.Sprintf("served %s in the last minute", humanize.IBytes(uint64(m.Served)))
	case byNear, bySelf:
		return milliseconds(c.RTT) + " from the publisher"
	case byLocation:
		return fmt.Sprintf("%.0f km from %s,%s", cost, number(t.location.Lat), number(t.location.Lon))
	case byUptime:
		return fmt.Sprintf("has an uptime of %.1f%%", 100*m.Uptime)
	case bySpace:
		return fmt.Sprintf("has %s free", humanize.IBytes(uint64(m.Usage.Free)))
	case byMin, byMax:
		return fmt.Sprintf("has %s %s", t.name, number(m.Custom[t.name]))
	case byScorer:
		return fmt.Sprintf("scores %s by %s", number(-cost), t.name)
	}
	return fmt.Sprintf("is %.1f%% of the ring after the key", 100*cost)
}

func milliseconds(d time.Duration) string {
	if d < 10*time.Millisecond {
		return fmt.Sprintf("%.1f ms", d.Seconds()*1000)
	}
	return fmt.Sprintf("%.0f ms", d.Seconds()*1000)
}
