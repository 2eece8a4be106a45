package placelab

import "math"

// sectors is the most beacons that count as independent evidence. Those in much
// the same direction stand behind the same buildings, and were learnt from the
// same streets, so take one for each 60 degrees.
const sectors = 6

// radiusAbout returns the radius that holds the device 95 times in 100. unknown
// is how many other beacons it heard that nobody has mapped.
//
// Signals enter only as the clues' relative weights, because two receivers may
// report the same one 20 dB apart.
func radiusAbout(at point, clues []clue, radio propagation, unknown int) float64 {
	var total, squares, coverage, scatter, drift float64
	for _, c := range clues {
		w := c.weight(at)
		total, squares = total+w, squares+w*w
		// Readings come from the streets that were driven, so a spread can show that
		// a beacon reaches farther than usual, but never that it reaches less far.
		coverage += w * square(max(c.spread, spreadOf(radio.usual)))
		scatter, drift = scatter+w*c.at.squareTo(at), drift+w*c.drift
	}
	reach := max(coverage, scatter) / total
	independent := min(total*total/squares, sectors)

	// Among mapped beacons, their offsets average out. Off the mapped streets, the
	// device and the readings are at unrelated spots of the coverage, which doubles
	// the square of their distance, and every beacon errs the same way.
	meanSquare := reach/independent + 2*reach*chanceOffMap(len(clues), unknown) + drift/total
	return radiusHolding(0.95, meanSquare)
}

// radiusHolding is the quantile of distance under Student's t in two dimensions,
// which has (1 + r²/scale)^(-freedom/2) beyond r.
func radiusHolding(share, meanSquare float64) float64 {
	scale := meanSquare * (freedom - 2) / 2
	return math.Sqrt(scale * (math.Pow(1-share, -2.0/freedom) - 1))
}

// chanceOffMap is the share of the beacons about a device that are unknown, by
// Laplace's rule of succession: to know two of two proves little.
func chanceOffMap(known, unknown int) float64 {
	heard := float64(known + unknown)
	trials := min(heard, sectors)
	return (trials*float64(unknown)/heard + 1) / (trials + 2)
}
