package placelab

import "math"

// disc is a beacon's coverage, on a plane that touches the ground nearby.
type disc struct{ east, north, radius float64 }

// window is a rectangle of that plane.
type window struct{ west, south, east, north float64 }

func noWindow() window { return window{math.Inf(1), math.Inf(1), math.Inf(-1), math.Inf(-1)} }

func (w window) including(east, north, margin float64) window {
	return window{min(w.west, east-margin), min(w.south, north-margin), max(w.east, east+margin), max(w.north, north+margin)}
}

// intersection returns the middle of the area that most beacons cover, and how
// many do. Each covers a disc of the usual range, or more if it was heard farther.
func intersection(clues []clue, radio propagation) (point, int) {
	origin := centroid(clues)
	eastward, northward := origin.axes()
	discs, all := make([]disc, len(clues)), noWindow()
	for i, c := range clues {
		offset := c.at.minus(origin)
		discs[i] = disc{offset.dot(eastward), offset.dot(northward), max(radio.usual, math.Sqrt2*c.spread)}
		all = all.including(discs[i].east, discs[i].north, discs[i].radius)
	}
	// The second, finer look may miss an area that the first only grazed.
	best := deepest(discs, all)
	if finer := deepest(discs, best.bounds); finer.depth >= best.depth {
		best = finer
	}
	n := float64(best.points)
	return origin.plus(eastward.times(best.east / n)).plus(northward.times(best.north / n)), best.depth
}

// overlap is the points of a grid that lie in most discs.
type overlap struct {
	depth, points int
	east, north   float64 // sums
	bounds        window
}

func deepest(discs []disc, w window) overlap {
	// Over a cluster of networks, this puts several points in every disc.
	const side = 24
	wide, high := (w.east-w.west)/side, (w.north-w.south)/side
	best := overlap{bounds: noWindow()}
	for i := range side * side {
		east, north, depth := w.west+(float64(i%side)+0.5)*wide, w.south+(float64(i/side)+0.5)*high, 0
		for _, d := range discs {
			if square(d.east-east)+square(d.north-north) <= square(d.radius) {
				depth++
			}
		}
		if depth > best.depth {
			best = overlap{depth: depth, bounds: noWindow()}
		}
		if depth == best.depth {
			best = overlap{depth, best.points + 1, best.east + east, best.north + north, best.bounds.including(east, north, max(wide, high))}
		}
	}
	return best
}
