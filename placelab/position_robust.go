package placelab

import (
	"math"
	"time"
)

// degreesOfFreedom is the parameter of the Student's t distribution that models a device's
// offset from a beacon. Four is the customary choice for robust fitting.
const degreesOfFreedom = 4

// estimateFrom returns the estimate that one beacon gives. before is how much earlier it was
// heard than the latest sighting in its scan.
func estimateFrom(b Beacon, radio propagation, signal int, before time.Duration) estimate {
	const walking = 1.4 // metres in a second
	drift := square(gpsError) + square(walking*before.Seconds())
	// A few readings show only a part of the coverage, so the usual range stands in for the rest.
	coverage := square(b.Spread) + square(spreadOf(radio.usualRange))/float64(max(b.Readings, 1))
	return estimate{at: pointAt(b.Location), spread: b.Spread, drift: drift, variance: coverage/square(radio.nearness(signal)) + drift}
}

// robustFit returns the maximum-likelihood position under Student's t, by iteratively
// reweighted least squares.
func robustFit(estimates []estimate) point {
	const rounds, closeEnough = 50, 0.01
	at := medoid(estimates)
	for range rounds {
		var next weightedMean
		for _, c := range estimates {
			next.add(c.at, c.weight(at))
		}
		from := at
		if at = next.point(); at.within(closeEnough, from) {
			break
		}
	}
	return at
}

// weight returns the estimate's weight in one step of robustFit, from the current position.
func (c estimate) weight(at point) float64 {
	return 1 / (degreesOfFreedom*c.variance + 2*c.at.squareTo(at))
}

// medoid returns the point whose total distance to the others is the least. Starting there
// puts the fit among the majority, since the likelihood may have a local peak at each outlier.
func medoid(estimates []estimate) (at point) {
	least := math.Inf(1)
	for _, c := range estimates {
		sum := 0.0
		for _, other := range estimates {
			sum += c.at.metresTo(other.at)
		}
		if sum < least {
			at, least = c.at, sum
		}
	}
	return at
}
