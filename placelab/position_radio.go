package placelab

import "math"

// propagation holds the prior assumptions about a kind of radio. Lengths are in metres.
type propagation struct {
	// usualRange is the range of an ordinary beacon.
	usualRange float64
	// maxApart is the greatest distance between two locations at which one beacon is heard, and so
	// also between two beacons that are heard at one location.
	maxApart float64
	// movingDistance is how far from its position a beacon must be heard to count as Moving.
	movingDistance float64
	// midSignal is a signal strength, in dBm, in the middle of the range that receivers report.
	midSignal int
}

var (
	// Wi-Fi and Bluetooth share a band, and are rated for about 100 m outdoors.
	// The other two lengths are those of the Ichnaea protocol.
	shortRange = propagation{usualRange: 100, maxApart: 500, movingDistance: 5_000, midSignal: -75}
	// A cell reaches a kilometre or so in a town, and ten or more outside. GSM's
	// timing advance ends at 35 km.
	longRange = propagation{usualRange: 3_000, maxApart: 70_000, movingDistance: 100_000, midSignal: -90}
)

func (r Radio) propagation() propagation {
	if r == Cell {
		return longRange
	}
	return shortRange
}

// gpsError is the usual error, in metres, of a phone's fix among buildings.
const gpsError = 10

// spreadOf returns the root mean square distance of a disc's points from its centre.
func spreadOf(radius float64) float64 { return radius / math.Sqrt2 }

// nearness returns how many times nearer a beacon with this signal probably is than one with
// midSignal. It is 1 for an unknown signal.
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
	above := min(max(signal, p.midSignal-span), p.midSignal+span) - p.midSignal
	return math.Pow(10, explained*float64(above)/decibelsPerDecade)
}
