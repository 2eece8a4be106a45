package placelab

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sphere"
)

// LocateOptions qualifies a [Position] or a [Service.Locate].
type LocateOptions struct {
	// Method is Robust by default.
	Method Method
}

// Position works out where a scan was made, whatever its order, from the beacons
// that [Service.Fetch] or [Learn] gave. Those that are Moving are ignored. Leave in
// the scan those that are not known: they do not move the fix, but widen its radius.
//
// An answer from Wi-Fi or Bluetooth needs two beacons within 500 m of each
// other, so that one address alone cannot be tracked. Failing that, one cell is
// enough. Failing that too, the error is [michord.ErrNotFound].
func Position(scan []Sighting, known map[ID]Beacon, opts LocateOptions) (Fix, error) {
	method := cmp.Or(opts.Method, Robust)
	if err := method.check(); err != nil {
		return Fix{}, err
	}
	if len(scan) > MaxSightings {
		return Fix{}, michord.ErrInvalid.Errorf("the scan names %d beacons: send the strongest %d", len(scan), MaxSightings)
	}
	networks, cells := evidenceFrom(scan, known)
	towers := largestCluster(cells.clues, longRange, 1, nil)
	heard, best := networks, largestCluster(networks.clues, shortRange, 2, towers.clues)
	if best.clues == nil {
		heard, best = cells, towers
	}
	if best.clues == nil {
		return Fix{}, michord.ErrNotFound.Errorf("the scan has no known cell, and no two known networks within %.0f m of each other", shortRange.apart)
	}

	likeliest := robustFit(best.clues)
	at, used := likeliest, len(best.clues)
	switch method {
	case Centroid:
		at, used = centroid(heard.clues), len(heard.clues)
	case Intersection:
		at, used = intersection(best.clues, best.radio)
	}
	// A baseline has no model of its error. Its circle is the least that holds the default's.
	radius := radiusAbout(likeliest, best.clues, best.radio, heard.unknown) + best.doubt + at.overGroundTo(likeliest)
	return Fix{Location: at.location(), Accuracy: math.Ceil(min(radius, sphere.Farthest)), Beacons: used}, nil
}

// clue is what one beacon says of where a device is.
type clue struct {
	at     point
	spread float64
	// variance is the expected square of the device's distance from at. drift is the
	// part of it that is not the radio's: GPS error, and movement since it was heard.
	variance, drift float64
}

// evidence is what a scan has of networks, or of cells.
type evidence struct {
	clues   []clue
	unknown int
}

// evidenceFrom takes the latest sighting of each beacon, in order of their identifiers.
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
			kind.clues = append(kind.clues, clueFrom(b, radio.propagation(), s.Signal, max(s.Age, 0)-freshest))
		} else {
			kind.unknown++
		}
	}
	return networks, cells
}

func centroid(clues []clue) point {
	var c centre
	for _, each := range clues {
		c.add(each.at, 1)
	}
	return c.point()
}
