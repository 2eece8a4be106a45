package placelab

import "math"

// sectors is the most beacons that count as independent evidence. Those in much
// the same direction stand behind the same buildings, and were learnt from the
// same streets, so take one for each 60 degrees.
const sectors = 6

// radiusAbout returns the radius around a fix within which the device lies with 95%
// confidence. unknown is how many other beacons it heard that nobody has mapped.
//
// Signal strengths only affect the estimates' relative weights, because two receivers may
// report the same signal 20 dB apart.
func radiusAbout(at point, estimates []estimate, radio propagation, unknown int) float64 {
	var total, squares, coverage, scatter, drift float64
	for _, c := range estimates {
		w := c.weight(at)
		total, squares = total+w, squares+w*w
		// Readings come from the streets that were driven, so a spread can show that
		// a beacon reaches farther than usual, but never that it reaches less far.
		coverage += w * square(max(c.spread, spreadOf(radio.usualRange)))
		scatter, drift = scatter+w*c.at.squareTo(at), drift+w*c.drift
	}
	reach := max(coverage, scatter) / total
	independent := min(total*total/squares, sectors)

	// Among mapped beacons, their offsets average out. Off the mapped streets, the
	// device and the readings are at unrelated spots of the coverage, which doubles
	// the square of their distance, and every beacon errs the same way.
	meanSquare := reach/independent + 2*reach*chanceOffMap(len(estimates), unknown) + drift/total
	return radiusHolding(0.95, meanSquare)
}

// radiusHolding returns the radius that contains a share of a two-dimensional Student's t
// distribution with the given mean square. The share beyond a radius r is (1 +
// r²/scale)^(-degreesOfFreedom/2).
func radiusHolding(share, meanSquare float64) float64 {
	scale := meanSquare * (degreesOfFreedom - 2) / 2
	return math.Sqrt(scale * (math.Pow(1-share, -2.0/degreesOfFreedom) - 1))
}

// chanceOffMap estimates the share of the beacons around a device that are unknown. It uses
// Laplace's rule of succession, since knowing two beacons out of two proves little.
func chanceOffMap(known, unknown int) float64 {
	heard := float64(known + unknown)
	trials := min(heard, sectors)
	return (trials*float64(unknown)/heard + 1) / (trials + 2)
}
