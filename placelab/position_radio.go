package placelab

import "math"

// propagation is what is assumed of a kind of beacon before any is heard.
// Lengths are in metres.
type propagation struct {
	// usual is the range of an ordinary beacon.
	usual float64
	// apart is the farthest that two places can be, if one beacon is heard at
	// both, or that two beacons can be, if both are heard at one place.
	apart float64
	// moving is how far from its position a beacon must be heard to be Moving.
	moving float64
	// middling is a signal, in dBm, from the middle of what receivers report.
	middling int
}

var (
	// Wi-Fi and Bluetooth share a band, and are rated for about 100 m outdoors.
	// The other two lengths are those of the Ichnaea protocol.
	shortRange = propagation{usual: 100, apart: 500, moving: 5_000, middling: -75}
	// A cell reaches a kilometre or so in a town, and ten or more outside. GSM's
	// timing advance ends at 35 km.
	longRange = propagation{usual: 3_000, apart: 70_000, moving: 100_000, middling: -90}
)

func (r Radio) propagation() propagation {
	if r == Cell {
		return longRange
	}
	return shortRange
}

// gpsError is the usual error, in metres, of a phone's fix among buildings.
const gpsError = 10

// spreadOf is the root mean square distance from the centre of a disc.
func spreadOf(radius float64) float64 { return radius / math.Sqrt2 }

// nearness is how many times nearer a beacon probably is than one with a middling signal.
func (p propagation) nearness(signal int) float64 {
	const (
		// Among buildings, power falls with about the third power of distance.
		decibelsPerDecade = 30
		// Walls, antennas and transmitters explain about as much of a signal as
		// distance does, so the regression of distance on signal has half the slope.
		explained = 0.5
		// Beyond this many decibels from the middle, a receiver saturates or hears nothing.
		span = 35
	)
	if signal >= 0 {
		return 1
	}
	above := min(max(signal, p.middling-span), p.middling+span) - p.middling
	return math.Pow(10, explained*float64(above)/decibelsPerDecade)
}
