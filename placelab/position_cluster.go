package placelab

import (
	"cmp"
	"slices"
)

// cluster is a set of beacons that could all be heard from one location.
type cluster struct {
	radio     propagation
	estimates []estimate
	// ambiguity is the distance, in metres, to the farthest other cluster that scored as well.
	ambiguity float64
}

// clusterScore rates the cluster around one beacon.
type clusterScore struct {
	at point
	// inCellRange is 1 if one of the cells in the scan reaches the cluster, and otherwise 0.
	inCellRange, beacons int
	precision            float64
}

func (c clusterScore) compare(rival clusterScore) int {
	return cmp.Or(cmp.Compare(c.inCellRange, rival.inCellRange), cmp.Compare(c.beacons, rival.beacons))
}

// largestCluster returns the best cluster of at least the given size, or an empty one. That
// leaves out beacons which have moved away from the others since they were learned. It prefers
// a cluster that one of cells reaches, because a household's networks move together, while
// towers stay.
func largestCluster(estimates []estimate, radio propagation, least int, cells []estimate) cluster {
	var scores []clusterScore
	for _, seed := range estimates {
		c := clusterScore{at: seed.at}
		for _, other := range estimates {
			if other.at.within(radio.maxApart, seed.at) {
				c.beacons, c.precision = c.beacons+1, c.precision+1/other.variance
			}
		}
		// By Chebyshev's inequality, 8 in 9 of any distribution lie within three times its root
		// mean square.
		if slices.ContainsFunc(cells, func(cell estimate) bool { return cell.at.squareTo(seed.at) <= 9*cell.variance }) {
			c.inCellRange = 1
		}
		if c.beacons >= least {
			scores = append(scores, c)
		}
	}
	if scores == nil {
		return cluster{}
	}
	best := slices.MaxFunc(scores, func(a, b clusterScore) int { return cmp.Or(a.compare(b), cmp.Compare(a.precision, b.precision)) })
	found := cluster{radio: radio, estimates: slices.DeleteFunc(slices.Clone(estimates), func(c estimate) bool { return !c.at.within(radio.maxApart, best.at) })}
	for _, rival := range scores {
		if rival.compare(best) == 0 && !rival.at.within(radio.maxApart, best.at) {
			found.ambiguity = max(found.ambiguity, rival.at.overGroundTo(best.at))
		}
	}
	return found
}
