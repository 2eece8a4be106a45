package ranges

import (
	"math"
	"math/rand/v2"

	"github.com/michord/michord"
	"github.com/michord/michord/bench/internal/stat"
	"github.com/michord/michord/rangeindex"
)

// townPoints generates points in towns, over an area the size of the United States, where
// Place Lab's data came from. The towns' populations follow Zipf's law, and their areas are in
// proportion.
func townPoints(rng *rand.Rand, count int) []michord.Location {
	const (
		towns                    = 2000
		south, west, north, east = 25, -125, 49, -67
		// These are standard deviations in degrees: of the largest town, and of the
		// way from a town to its satellite.
		largest, orbit = 0.3, 1.0
	)
	around := func(p michord.Location, sd float64) michord.Location {
		return michord.Location{Lat: p.Lat + sd*rng.NormFloat64(), Lon: p.Lon + sd*rng.NormFloat64()}
	}
	var bySize stat.Sampler
	centres := make([]michord.Location, towns)
	for rank := range centres {
		centres[rank] = michord.Location{Lat: south + (north-south)*rng.Float64(), Lon: west + (east-west)*rng.Float64()}
		if rank%2 == 1 {
			centres[rank] = around(centres[bySize.Draw(rng)], orbit)
		}
		bySize.Add(rank, 1/float64(rank+1))
	}
	points := make([]michord.Location, count)
	for i := range points {
		rank := bySize.Draw(rng)
		points[i] = around(centres[rank], largest/math.Sqrt(float64(rank+1)))
	}
	return points
}

// geoWorkload is the Place Lab paper's workload. Each box is centred on a place in the index,
// so that queries go where the data is.
type geoWorkload struct {
	source string
	// points and items are the same places. The first loaded of them are loaded in bulk, and the
	// rest are for inserts.
	points []michord.Location
	items  []rangeindex.Item
	loaded int
	// warmUp has a box for each client, and is not measured.
	warmUp, boxes []testQuery
}

func newGeoWorkload(opts Options, scale scale) geoWorkload {
	rng, inserts := rand.New(rand.NewPCG(opts.Seed, 7)), len(boxModes)*scale.placeInserts
	w := geoWorkload{source: opts.PlacesName}
	if opts.Places == nil {
		w.points = townPoints(rng, scale.places+inserts)
	}
	for _, i := range rng.Perm(len(opts.Places))[:min(len(opts.Places), scale.places+inserts)] {
		w.points = append(w.points, opts.Places[i])
	}
	keys := make([]rangeindex.Key, len(w.points))
	for i, p := range w.points {
		keys[i] = rangeindex.GeoKey(p.Lat, p.Lon)
	}
	w.items, w.loaded = numbered(keys), len(keys)-min(inserts, len(keys)/10)
	w.boxes = w.drawBoxes(rng, scale.boxes)
	w.warmUp = w.drawBoxes(rng, opts.Nodes)
	return w
}

func (w geoWorkload) drawBoxes(rng *rand.Rand, count int) []testQuery {
	queries := make([]testQuery, count)
	for i := range queries {
		box := boxAround(w.points[rng.IntN(w.loaded)], rng.Float64())
		queries[i].query.Box = &box
		for n, p := range w.points[:w.loaded] {
			if box.Contains(p) {
				queries[i].want = append(queries[i].want, int32(n))
			}
		}
	}
	return queries
}

// boxAround returns a box centred on p, with sides in degrees. It stops at a pole, and may
// cross the antimeridian.
func boxAround(p michord.Location, side float64) rangeindex.Box {
	return rangeindex.Box{
		South: max(p.Lat-side/2, -90), West: math.Remainder(p.Lon-side/2, 360),
		North: min(p.Lat+side/2, 90), East: math.Remainder(p.Lon+side/2, 360),
	}
}
