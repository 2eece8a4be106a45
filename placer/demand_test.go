package placer

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/michord/michord/metrics"
	"github.com/michord/michord/placer/internal/demand"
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
		d, ranked := demand.Of(slices.Values(nodes)), asCandidates(nodes[:window])
		rank(ranked, preferring("readers"), viewpoint{demand: d})
		k := newPicker(ranked, preferring("readers"), copies)
		k.demand = d
		var picked []pick
		for range copies {
			c, _ := k.next(pickedNodes(picked))
			picked = append(picked, c)
		}

		meanRTT := func(holders ...ring.Node) (mean float64) {
			for _, r := range d {
				nearest := math.Inf(1)
				for _, h := range holders {
					nearest = min(nearest, r.Coordinate.RTT(h.Metrics.Coordinate).Seconds())
				}
				mean += r.Share * nearest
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
		excess := meanRTT(pickedNodes(picked)...)/optimum - 1
		if meanExcess += excess / float64(rings); excess > 0.15 {
			t.Errorf("the cover is %.0f%% worse than the best", 100*excess)
		}
	}
	if meanExcess > 0.04 {
		t.Errorf("on average, the cover is %.1f%% worse than the best", 100*meanExcess)
	}
}

func TestDemandOfALargeRingIsBoundedAndKeepsABusyReader(t *testing.T) {
	const maxReaders, idleShare = 128, 0.1 // as in package demand
	nodes := clustered(rand.New(rand.NewPCG(1, 2)), 2000)
	nodes[777].Metrics.Issued = 1 << 30
	nodes[5].Metrics.Issued, nodes[5].Lost = 1<<40, true
	d := demand.Of(slices.Values(nodes))
	var total, busy float64
	for _, r := range d {
		if total += r.Share; r.ID == nodes[777].Peer.ID {
			busy = r.Share
		}
	}
	if len(d) > maxReaders || math.Abs(total-1) > 1e-9 || math.Abs(busy-(1-idleShare)) > 0.02 {
		t.Errorf("%d readers have shares of %v in all, and the busy one %v", len(d), total, busy)
	}
}
