// Package placelab is the Place Lab positioning service, on any [michord.Store].
//
// War drivers submit readings: which beacon they heard, and where. Each beacon
// has a record, keyed by its identifier, with its readings and the position
// that they suggest. The positions are also kept in a geographic PHT. A device
// either asks where it is, or fetches a region and works that out by itself.
//
// A [Service] keeps the records. [Learn] and [Position] are its arithmetic, and
// need no store.
package placelab

import (
	"time"

	"github.com/michord/michord"
)

// Reading is one observation of a beacon. Two that are equal in every field are
// the same reading, which a Service counts once.
type Reading struct {
	Beacon ID
	// At is where the beacon was heard or, if Surveyed, where it is.
	At michord.Location
	// Surveyed means that At comes from a table of known positions.
	Surveyed bool
	// Accuracy, in metres, is the error of the fix or, if Surveyed, the beacon's
	// range. Zero means unknown.
	Accuracy float64
	// Signal is in dBm. Zero means unknown.
	Signal int
	// Time is zero where it is unknown or doubtful.
	Time time.Time
}

// Beacon is what the readings of one beacon say.
type Beacon struct {
	ID ID `json:"id"`
	// Location is its estimated position.
	michord.Location
	// Spread is the root mean square distance, in metres, of its readings from
	// its position.
	Spread float64 `json:"spread"`
	// Readings is how many the position rests on.
	Readings int `json:"readings"`
	// Moving means that it was lately heard far from its position. It locates
	// nobody until it settles.
	Moving bool `json:"moving"`
}

// Sighting is a beacon that a device hears.
type Sighting struct {
	Beacon ID
	// Signal is in dBm. Zero means unknown.
	Signal int
	// Age is how long ago it was heard.
	Age time.Duration
}

// Fix is where a device is.
type Fix struct {
	michord.Location
	// Accuracy is the radius, in metres, that holds the device 95 times in 100.
	Accuracy float64 `json:"accuracy"`
	// Beacons is how many the fix rests on.
	Beacons int `json:"beacons"`
}

// Limits on readings and scans.
const (
	// MaxReadings is how many of a beacon's readings are kept: the latest.
	MaxReadings = 1000
	// MaxSightings is how many beacons one scan may name.
	MaxSightings = 1000
	// WorstAccuracy, in metres, is the poorest fix that teaches anything.
	WorstAccuracy = 200
)
