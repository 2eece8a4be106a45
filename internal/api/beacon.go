package api

import (
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/placelab"
)

// The routes of Place Lab. The last three are the geolocation protocol's.
const (
	ReadingsPath  = "/v1/beacons/readings"
	RegionPath    = "/v1/beacons/region"
	LocatePath    = "/v1/beacons/locate"
	GeolocatePath = "/v1/geolocate"
	GeosubmitPath = "/v2/geosubmit"
	OldSubmitPath = "/v1/submit"
)

// Limits on a request to ReadingsPath.
const (
	MaxReadings      = 10_000
	MaxReadingsBytes = 4 << 20
)

// Readings is the body of a request to ReadingsPath.
type Readings struct {
	Readings []Reading `json:"readings"`
}

// Reading is the JSON form of a [placelab.Reading]. Lat and Lon are pointers so that a missing
// position is refused, and not read as 0,0.
type Reading struct {
	Beacon   placelab.ID `json:"beacon"`
	Lat      *float64    `json:"lat"`
	Lon      *float64    `json:"lon"`
	Surveyed bool        `json:"surveyed,omitempty"`
	Accuracy float64     `json:"accuracy,omitempty"`
	Signal   int         `json:"signal,omitempty"`
	Millis   int64       `json:"time_ms,omitempty"` // since 1970
}

// NewReadings returns the request body for readings. It shares memory with them.
func NewReadings(readings []placelab.Reading) Readings {
	doc := Readings{make([]Reading, len(readings))}
	for i := range readings {
		r := &readings[i]
		doc.Readings[i] = Reading{Beacon: r.Beacon, Lat: &r.At.Lat, Lon: &r.At.Lon, Surveyed: r.Surveyed, Accuracy: r.Accuracy, Signal: r.Signal}
		if !r.Time.IsZero() {
			doc.Readings[i].Millis = r.Time.UnixMilli()
		}
	}
	return doc
}

// Parse converts the body to readings. It accepts a beacon's ID in any spelling.
func (doc Readings) Parse() ([]placelab.Reading, error) {
	if len(doc.Readings) > MaxReadings {
		return nil, michord.ErrInvalid.Errorf("there are %d readings: send at most %d at a time", len(doc.Readings), MaxReadings)
	}
	readings := make([]placelab.Reading, len(doc.Readings))
	for i, r := range doc.Readings {
		id, err := placelab.ParseID(string(r.Beacon))
		if err != nil {
			return nil, err
		}
		if r.Lat == nil || r.Lon == nil {
			return nil, michord.ErrInvalid.Errorf(`a reading of %s has no position: give "lat" and "lon"`, id)
		}
		readings[i] = placelab.Reading{Beacon: id, At: michord.Location{Lat: *r.Lat, Lon: *r.Lon}, Surveyed: r.Surveyed, Accuracy: r.Accuracy, Signal: r.Signal}
		if r.Millis != 0 {
			readings[i].Time = time.UnixMilli(r.Millis)
		}
	}
	return readings, nil
}

// Scan is the body of a request to LocatePath.
type Scan struct {
	Method    placelab.Method `json:"method"`
	Sightings []Sighting      `json:"sightings"`
}

// Sighting is the JSON form of a [placelab.Sighting].
type Sighting struct {
	Beacon    placelab.ID `json:"beacon"`
	Signal    int         `json:"signal,omitempty"`
	AgeMillis int64       `json:"age_ms,omitempty"`
}

// NewScan returns the request body for a scan. Ages are cut to the millisecond.
func NewScan(method placelab.Method, scan []placelab.Sighting) Scan {
	doc := Scan{method, make([]Sighting, len(scan))}
	for i, s := range scan {
		doc.Sightings[i] = Sighting{s.Beacon, s.Signal, s.Age.Milliseconds()}
	}
	return doc
}

// Parse converts the body to sightings. It accepts a beacon's ID in any spelling.
func (doc Scan) Parse() ([]placelab.Sighting, error) {
	scan := make([]placelab.Sighting, len(doc.Sightings))
	for i, s := range doc.Sightings {
		id, err := placelab.ParseID(string(s.Beacon))
		if err != nil {
			return nil, err
		}
		age := min(max(s.AgeMillis, 0), michord.MaxTTL.Milliseconds()) // more would overflow
		scan[i] = placelab.Sighting{Beacon: id, Signal: s.Signal, Age: time.Duration(age) * time.Millisecond}
	}
	return scan, nil
}
