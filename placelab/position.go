package placelab

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sphere"
)

// LocateOptions holds the options of [Position] and [Service.Locate].
type LocateOptions struct {
	// Method is Robust by default.
	Method Method
}

// Position estimates where a scan was made, from the known beacons that [Service.Fetch] or
// [Learn] returned. The scan's order makes no difference, and beacons that are Moving are
// ignored. Leave unknown beacons in the scan: they do not move the fix, but they widen its
// radius.
//
// A fix from Wi-Fi or Bluetooth needs two beacons within 500 m of each other, so that nobody
// can track a device by its address alone. Failing that, one cell is enough. Failing that too,
// the error is [michord.ErrNotFound].
func Position(scan []Sighting, known map[ID]Beacon, opts LocateOptions) (Fix, error) {
	method := cmp.Or(opts.Method, Robust)
	if err := method.check(); err != nil {
		return Fix{}, err
	}
	if len(scan) > MaxSightings {
		return Fix{}, michord.ErrInvalid.Errorf("the scan names %d beacons: send the strongest %d", len(scan), MaxSightings)
	}
	networks, cells := evidenceFrom(scan, known)
	towers := largestCluster(cells.estimates, longRange, 1, nil)
	heard, best := networks, largestCluster(networks.estimates, shortRange, 2, towers.estimates)
	if best.estimates == nil {
		heard, best = cells, towers
	}
	if best.estimates == nil {
		return Fix{}, michord.ErrNotFound.Errorf("the scan has no known cell, and no two known networks within %.0f m of each other", shortRange.maxApart)
	}

	likeliest := robustFit(best.estimates)
	at, used := likeliest, len(best.estimates)
	switch method {
	case Centroid:
		at, used = centroid(heard.estimates), len(heard.estimates)
	case Intersection:
		at, used = intersection(best.estimates, best.radio)
	}
	// The other methods have no model of their error. Their circle is the smallest that contains
	// the circle of Robust.
	radius := radiusAbout(likeliest, best.estimates, best.radio, heard.unknown) + best.ambiguity + at.overGroundTo(likeliest)
	return Fix{Location: at.location(), Accuracy: math.Ceil(min(radius, sphere.Farthest)), Beacons: used}, nil
}

// estimate is what one beacon says about where a device is.
type estimate struct {
	at     point
	spread float64
	// variance is the expected square of the device's distance from at. drift is the part of that
	// which is not due to the radio's range: GPS error, and movement since the beacon was heard.
	variance, drift float64
}

// evidence is the estimates from one class of a scan's beacons, and the number in that class
// that are unknown. The classes are cells, and networks, which are Wi-Fi and Bluetooth.
type evidence struct {
	estimates []estimate
	unknown   int
}

// evidenceFrom turns a scan into evidence. It uses the latest sighting of each beacon, in the
// order of their IDs.
func evidenceFrom(scan []Sighting, known map[ID]Beacon) (networks, cells evidence) {
	scan = slices.DeleteFunc(slices.Clone(scan), func(s Sighting) bool {
		b := known[s.Beacon]
		return b.Moving || !sphere.Valid(b.Location) || !(math.Abs(b.Spread) <= sphere.Farthest)
	})
	slices.SortFunc(scan, func(a, b Sighting) int {
		return cmp.Or(cmp.Compare(a.Beacon, b.Beacon), cmp.Compare(a.Age, b.Age), cmp.Compare(a.Signal, b.Signal))
	})
	scan = slices.CompactFunc(scan, func(a, b Sighting) bool { return a.Beacon == b.Beacon })
	freshest := time.Duration(math.MaxInt64)
	for _, s := range scan {
		if _, ok := known[s.Beacon]; ok {
			freshest = min(freshest, max(s.Age, 0))
		}
	}
	for _, s := range scan {
		radio, kind := s.Beacon.Radio(), &networks
		if radio == Cell {
			kind = &cells
		}
		if b, ok := known[s.Beacon]; ok {
			kind.estimates = append(kind.estimates, estimateFrom(b, radio.propagation(), s.Signal, max(s.Age, 0)-freshest))
		} else {
			kind.unknown++
		}
	}
	return networks, cells
}

func centroid(estimates []estimate) point {
	var c weightedMean
	for _, each := range estimates {
		c.add(each.at, 1)
	}
	return c.point()
}
