package placelab

import (
	"cmp"
	"slices"
)

// cluster is beacons that could all be heard from one place.
type cluster struct {
	radio propagation
	clues []clue
	// doubt is how far, in metres, the farthest rival is that has as good a claim.
	doubt float64
}

// claim is the case for the cluster around one beacon.
type claim struct {
	at point
	// served is 1 where the device's cells reach, and otherwise 0.
	served, beacons int
	precision       float64
}

func (c claim) compare(rival claim) int {
	return cmp.Or(cmp.Compare(c.served, rival.served), cmp.Compare(c.beacons, rival.beacons))
}

// largestCluster leaves out the beacons that have moved away from the others
// since they were learnt. It prefers a cluster that one of cells reaches, since
// a household's networks move together and towers stay. The result has no clues
// if no cluster has the least number.
func largestCluster(clues []clue, radio propagation, least int, cells []clue) cluster {
	var claims []claim
	for _, seed := range clues {
		c := claim{at: seed.at}
		for _, other := range clues {
			if other.at.within(radio.apart, seed.at) {
				c.beacons, c.precision = c.beacons+1, c.precision+1/other.variance
			}
		}
		// Three times the root mean square holds 8 in 9 of any distribution.
		if slices.ContainsFunc(cells, func(cell clue) bool { return cell.at.squareTo(seed.at) <= 9*cell.variance }) {
			c.served = 1
		}
		if c.beacons >= least {
			claims = append(claims, c)
		}
	}
	if claims == nil {
		return cluster{}
	}
	best := slices.MaxFunc(claims, func(a, b claim) int { return cmp.Or(a.compare(b), cmp.Compare(a.precision, b.precision)) })
	found := cluster{radio: radio, clues: slices.DeleteFunc(slices.Clone(clues), func(c clue) bool { return !c.at.within(radio.apart, best.at) })}
	for _, rival := range claims {
		if rival.compare(best) == 0 && !rival.at.within(radio.apart, best.at) {
			found.doubt = max(found.doubt, rival.at.overGroundTo(best.at))
		}
	}
	return found
}
