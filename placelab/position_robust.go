package placelab

import (
	"math"
	"time"
)

// freedom is the degrees of freedom of Student's t, which models a device's
// offset from a beacon. Four is the customary choice for robust fitting.
const freedom = 4

// clueFrom takes a beacon that was heard some time before the rest of its scan.
func clueFrom(b Beacon, radio propagation, signal int, before time.Duration) clue {
	const walking = 1.4 // metres in a second
	drift := square(gpsError) + square(walking*before.Seconds())
	// A few readings show only a part of the coverage, so the usual range stands in for the rest.
	coverage := square(b.Spread) + square(spreadOf(radio.usual))/float64(max(b.Readings, 1))
	return clue{at: pointAt(b.Location), spread: b.Spread, drift: drift, variance: coverage/square(radio.nearness(signal)) + drift}
}

// robustFit returns the likeliest place under Student's t.
func robustFit(clues []clue) point {
	const rounds, closeEnough = 50, 0.01
	at := medoid(clues)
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
	return at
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
