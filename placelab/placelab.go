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

// Beacon is what has been learned about one beacon from its readings.
type Beacon struct {
	ID ID `json:"id"`
	// Location is its estimated position.
	michord.Location
	// Spread is the root mean square distance, in metres, of its readings from
	// its position.
	Spread float64 `json:"spread"`
	// Readings is the number of readings on which the position is based.
	Readings int `json:"readings"`
	// Moving means that the beacon was recently heard far from its position. It is not used for
	// positioning until it has stayed in one place again.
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

// Fix is an estimate of where a device is.
type Fix struct {
	michord.Location
	// Accuracy is the radius, in metres, within which the device lies with 95% confidence.
	Accuracy float64 `json:"accuracy"`
	// Beacons is the number of beacons on which the fix is based.
	Beacons int `json:"beacons"`
}

// Limits on readings and scans.
const (
	// MaxReadings is how many of a beacon's readings are kept: the latest.
	MaxReadings = 1000
	// MaxSightings is how many beacons one scan may name.
	MaxSightings = 1000
	// WorstAccuracy is the largest GPS error, in metres, with which a reading is still used.
	WorstAccuracy = 200
)
