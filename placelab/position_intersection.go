package placelab

import "math"

// disc is a beacon's coverage, on a plane that is tangent to the ground nearby.
type disc struct{ east, north, radius float64 }

// bounds is a rectangle on that plane.
type bounds struct{ west, south, east, north float64 }

func emptyBounds() bounds { return bounds{math.Inf(1), math.Inf(1), math.Inf(-1), math.Inf(-1)} }

func (w bounds) including(east, north, margin float64) bounds {
	return bounds{min(w.west, east-margin), min(w.south, north-margin), max(w.east, east+margin), max(w.north, north+margin)}
}

// intersection returns the middle of the area that the most beacons cover, and their number.
// Each beacon covers a disc of the usual range, or a larger one if it was heard farther away.
func intersection(estimates []estimate, radio propagation) (point, int) {
	origin := centroid(estimates)
	eastward, northward := origin.axes()
	discs, all := make([]disc, len(estimates)), emptyBounds()
	for i, c := range estimates {
		offset := c.at.minus(origin)
		discs[i] = disc{offset.dot(eastward), offset.dot(northward), max(radio.usualRange, math.Sqrt2*c.spread)}
		all = all.including(discs[i].east, discs[i].north, discs[i].radius)
	}
	// Search again with a finer grid. That may miss an area which the first grid only touched, so
	// keep the better result.
	best := deepest(discs, all)
	if finer := deepest(discs, best.bounds); finer.depth >= best.depth {
		best = finer
	}
	n := float64(best.points)
	return origin.plus(eastward.times(best.east / n)).plus(northward.times(best.north / n)), best.depth
}

// overlap summarizes the points of a grid that lie in the most discs. depth is that number of
// discs.
type overlap struct {
	depth, points int
	east, north   float64 // sums
	bounds        bounds
}

// deepest samples a grid over w, and returns the points that lie in the most discs.
func deepest(discs []disc, w bounds) overlap {
	// Over a cluster of networks, this puts several points in every disc.
	const side = 24
	wide, high := (w.east-w.west)/side, (w.north-w.south)/side
	best := overlap{bounds: emptyBounds()}
	for i := range side * side {
		east, north, depth := w.west+(float64(i%side)+0.5)*wide, w.south+(float64(i/side)+0.5)*high, 0
		for _, d := range discs {
			if square(d.east-east)+square(d.north-north) <= square(d.radius) {
				depth++
			}
		}
		if depth > best.depth {
			best = overlap{depth: depth, bounds: emptyBounds()}
		}
		if depth == best.depth {
			best = overlap{depth, best.points + 1, best.east + east, best.north + north, best.bounds.including(east, north, max(wide, high))}
		}
	}
	return best
}
