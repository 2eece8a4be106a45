package placelab

import (
	"math"
	"time"
)

// freedom is the degrees of freedom of Student's t, which models a device's
// offset from a beacon. Four is the usual choice for robust fitting (Lange,
// Little and Taylor, 1989).
const freedom = 4

// variance is the expected square of a device's distance from a beacon that it
// heard some time before the rest of its scan.
func variance(b Beacon, radio propagation, signal int, before time.Duration) float64 {
	const walking = 1.4 // metres in a second
	// A few readings show only a part of the coverage, so the usual range stands in for the rest.
	coverage := square(b.Spread) + square(spreadOf(radio.usual))/float64(max(b.Readings, 1))
	return coverage/square(radio.nearness(signal)) + square(gpsError) + square(walking*before.Seconds())
}

// robustFit returns the likeliest place under Student's t, and the radius that holds the device 95 times in 100.
func robustFit(clues []clue) (at point, radius float64) {
	const rounds, closeEnough = 50, 0.01
	at = medoid(clues)
	for range rounds {
		var next centre
		for _, c := range clues {
			next.add(c.at, c.weight(at))
		}
		from := at
		if at = next.point(); at.within(closeEnough, from) {
			break
		}
	}
	return at, radiusAbout(at, clues)
}

// weight is the clue's share in a step of iteratively reweighted least squares.
func (c clue) weight(at point) float64 {
	return 1 / (freedom*c.variance + 2*c.at.squareTo(at))
}

// medoid starts the fit among the majority, since the likelihood may have a peak at each outlier.
func medoid(clues []clue) (at point) {
	least := math.Inf(1)
	for _, c := range clues {
		sum := 0.0
		for _, other := range clues {
			sum += c.at.metresTo(other.at)
		}
		if sum < least {
			at, least = c.at, sum
		}
	}
	return at
}

func radiusAbout(at point, clues []clue) float64 {
	const shared = 0.5
	var total, squares, expected, seen float64
	for _, c := range clues {
		w := c.weight(at)
		total, squares = total+w, squares+w*w
		expected, seen = expected+w*c.variance, seen+w*c.at.squareTo(at)
	}
	effective := total * total / squares
	meanSquare := (expected + seen) / total * (shared + (1-shared)/effective)
	return math.Sqrt(-math.Log(0.05) * meanSquare)
}
