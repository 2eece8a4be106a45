package placer

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/michord/michord/metrics"
	"github.com/michord/michord/ring"
)

// at is a node on a plane, whose unit is a millisecond of RTT.
func at(name, zone string, x, y float64) ring.Member {
	m := member(name, zone)
	m.Metrics.Coordinate = metrics.Coordinate{int16(10 * x), int16(10 * y)}
	m.Metrics.Coordinate[len(m.Metrics.Coordinate)-1] = 1 // or it would be unknown
	return m
}

// clustered scatters nodes around five places, and has a few of them read much.
func clustered(random *rand.Rand, count int) (nodes []ring.Member) {
	var centres [5][2]float64
	for i := range centres {
		centres[i] = [2]float64{300 * random.Float64(), 150 * random.Float64()}
	}
	for i := range count {
		c := centres[random.IntN(len(centres))]
		m := at(fmt.Sprint("n", i), "", c[0]+15*random.NormFloat64(), c[1]+15*random.NormFloat64())
		m.Metrics.Issued = int64(10 * math.Exp(1.5*random.NormFloat64()))
		nodes = append(nodes, m)
	}
	return nodes
}

func asCandidates(nodes []ring.Member) (list []candidate) {
	for _, m := range nodes {
		list = append(list, candidate{Node: m.Node})
	}
	return list
}

func TestReadersCoverIsNearTheOptimum(t *testing.T) {
	const window, copies = 14, 3
	rings := 60
	if testing.Short() {
		rings = 20
	}
	random := rand.New(rand.NewPCG(1, 2))
	var meanExcess float64
	for range rings {
		nodes := clustered(random, 60)
		d, ranked := ringDemand(slices.Values(nodes)), asCandidates(nodes[:window])
		rank(ranked, preferring("readers"), viewpoint{demand: d})
		k := newPicker(ranked, preferring("readers"), copies)
		k.demand = d
		var picked []choice
		for range copies {
			c, _ := k.next(chosenNodes(picked))
			picked = append(picked, c)
		}

		meanRTT := func(holders ...ring.Node) (mean float64) {
			for _, r := range d {
				nearest := math.Inf(1)
				for _, h := range holders {
					nearest = min(nearest, r.place.RTT(h.Metrics.Coordinate).Seconds())
				}
				mean += r.share * nearest
			}
			return mean
		}
		optimum := math.Inf(1)
		for a := range window {
			for b := range a {
				for c := range b {
					optimum = min(optimum, meanRTT(nodes[a].Node, nodes[b].Node, nodes[c].Node))
				}
			}
		}
		excess := meanRTT(chosenNodes(picked)...)/optimum - 1
		if meanExcess += excess / float64(rings); excess > 0.15 {
			t.Errorf("the cover is %.0f%% worse than the best", 100*excess)
		}
	}
	if meanExcess > 0.04 {
		t.Errorf("on average, the cover is %.1f%% worse than the best", 100*meanExcess)
	}
}

func TestDemandOfALargeRingIsBoundedAndKeepsABusyReader(t *testing.T) {
	nodes := clustered(rand.New(rand.NewPCG(1, 2)), 2000)
	nodes[777].Metrics.Issued = 1 << 30
	nodes[5].Metrics.Issued, nodes[5].Lost = 1<<40, true
	d := ringDemand(slices.Values(nodes))
	var total, busy float64
	for _, r := range d {
		if total += r.share; r.id == nodes[777].Peer.ID {
			busy = r.share
		}
	}
	if len(d) > maxReaders || math.Abs(total-1) > 1e-9 || math.Abs(busy-(1-idleShare)) > 0.02 {
		t.Errorf("%d readers have shares of %v in all, and the busy one %v", len(d), total, busy)
	}
}

func TestSwapMustBeWorthItAndAllowed(t *testing.T) {
	d := ringDemand(slices.Values([]ring.Member{at("reader", "", 0, 0)}))
	for name, c := range map[string]struct {
		holders    []ring.Member
		in         ring.Member
		overloaded int
		out        int // negative for no move
	}{
		"much nearer":         {holders: []ring.Member{at("a", "", 100, 0)}, in: at("in", "", 70, 0)},
		"by too small a part": {holders: []ring.Member{at("a", "", 100, 0)}, in: at("in", "", 80, 0), out: -1},
		"by too little time":  {holders: []ring.Member{at("a", "", 4, 0)}, in: at("in", "", 0, 0), out: -1},
		"overloaded":          {holders: []ring.Member{at("a", "", 100, 0)}, in: at("in", "", 0, 0), overloaded: 1, out: -1},
		"in a holder's zone":  {holders: []ring.Member{at("a", "x", 200, 0), at("b", "y", 100, 0)}, in: at("in", "y", 0, 0), out: 1},
	} {
		s, worthwhile := bestSwap(d, c.holders, []candidate{{Node: c.in.Node, Tier: c.overloaded}})
		if worthwhile != (c.out >= 0) || worthwhile && s.out != c.out {
			t.Errorf("%s: worthwhile is %v, in place of holder %d", name, worthwhile, s.out)
		}
	}
}
