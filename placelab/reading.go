package placelab

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sphere"
)

// storedReading is the stored form of a Reading, without its beacon.
type storedReading struct {
	_        struct{} `cbor:",toarray"`
	Lat, Lon float64
	Surveyed bool
	Accuracy float64
	Signal   int
	Millis   int64 // since 1970, or zero where unknown
}

func (r Reading) check() error {
	if id, err := ParseID(string(r.Beacon)); err != nil {
		return err
	} else if id != r.Beacon {
		return michord.ErrInvalid.Errorf("the beacon %.60q is misspelled: write it %s", r.Beacon, id)
	}
	if !sphere.Valid(r.At) {
		return michord.ErrInvalid.Errorf("a reading of %s is at %v,%v, which is no place on Earth", r.Beacon, r.At.Lat, r.At.Lon)
	}
	if !(r.Accuracy >= 0 && r.Accuracy <= sphere.Farthest) {
		return michord.ErrInvalid.Errorf("a reading of %s has an accuracy of %v m: give 0 where it is unknown", r.Beacon, r.Accuracy)
	}
	return nil
}

func (r Reading) isUsable() bool { return r.Surveyed || r.Accuracy <= WorstAccuracy }

func (r Reading) stored() storedReading {
	// Adding zero turns -0 into 0, so that equal readings have equal bits.
	k := storedReading{Lat: r.At.Lat + 0, Lon: r.At.Lon + 0, Surveyed: r.Surveyed, Accuracy: r.Accuracy + 0, Signal: r.Signal}
	if !r.Time.IsZero() {
		k.Millis = max(r.Time.UnixMilli(), 0)
	}
	return k
}

func (k storedReading) reading(id ID) Reading {
	r := Reading{Beacon: id, At: michord.Location{Lat: k.Lat, Lon: k.Lon}, Surveyed: k.Surveyed, Accuracy: k.Accuracy, Signal: k.Signal}
	if k.Millis != 0 {
		r.Time = time.UnixMilli(k.Millis).UTC()
	}
	return r
}

// latestOf returns the latest MaxReadings distinct readings of a and b. It chooses by a total
// order that depends only on the readings, so a reading that was dropped once is always
// dropped again. So readings may be merged in any order, and any number of times, with the
// same result.
func latestOf(a, b []storedReading) []storedReading {
	all := slices.Concat(a, b)
	slices.SortFunc(all, func(a, b storedReading) int {
		if a.Millis != b.Millis {
			return cmp.Compare(b.Millis, a.Millis)
		}
		return cmp.Or(cmp.Compare(a.locationHash(), b.locationHash()), cmp.Compare(a.Lat, b.Lat), cmp.Compare(a.Lon, b.Lon),
			cmp.Compare(a.Accuracy, b.Accuracy), cmp.Compare(a.Signal, b.Signal), compareBools(a.Surveyed, b.Surveyed))
	})
	all = slices.Compact(all)
	return all[:min(len(all), MaxReadings)]
}

// locationHash breaks ties between readings that have the same time, or none. Ordering those
// by latitude would keep the southernmost, and so bias the estimate.
func (k storedReading) locationHash() uint64 {
	const odd = 0x9e3779b97f4a7c15
	h := math.Float64bits(k.Lat) * odd
	h = (h ^ h>>32 ^ math.Float64bits(k.Lon)) * odd
	return (h ^ h>>32) * odd
}

func compareBools(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	}
	return 1
}
