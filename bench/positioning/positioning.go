// Package positioning measures how accurately package placelab locates a device, and how that
// suffers when beacons disappear. [Run] is "michord bench positioning".
//
// Its input is traces of war drives. A trace is a series of scans, each of which lists the radio
// beacons that were heard at one GPS position. Beacons' positions are learnt from a training set
// of scans. Each scan of a test set is then located from its beacons alone, and the error is the
// distance from that estimate, the fix, to the GPS position.
package positioning

import (
	"context"
	"maps"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/michord/michord"
	"github.com/michord/michord/bench/internal/render"
	"github.com/michord/michord/internal/sphere"
	"github.com/michord/michord/placelab"
)

// Options describes a run of [Run].
type Options struct {
	// Traces are the training set, and Test the test set. If Test is empty, the later part of
	// Traces takes its place: one trace is cut at its middle, and several are divided between the
	// two traces nearest to the middle.
	Traces, Test []Trace
	// Seed chooses which beacons are lost.
	Seed uint64
	// Quick chooses the lost beacons at random 3 times, instead of 30.
	Quick bool
	// Progress, if set, is told how many of the passes over the test scans are done.
	Progress func(done, total int)
}

// Report is the result of [Run].
type Report struct {
	// Train and Test name the traces in each set. A trace that was cut is in both.
	Train []string `json:"train"`
	Test  []string `json:"test"`
	// TrainScans and TestScans count all scans. Heard counts the test scans that heard a beacon
	// and were used.
	TrainScans int `json:"train_scans"`
	TestScans  int `json:"test_scans"`
	Heard      int `json:"heard"`
	// Repeated counts the test scans that were left out, because they are also in the training
	// set.
	Repeated int    `json:"repeated"`
	Beacons  int    `json:"beacons"`
	Seed     uint64 `json:"seed"`
	Draws    int    `json:"draws"`
	// Rows has a row for each method with no beacon lost. Losses has one for each method and each
	// share of beacons lost, from none upward.
	Rows   []Row `json:"rows"`
	Losses []Row `json:"losses"`
}

// Row is how one method did with a share of the beacons lost. A draw is one random choice of
// those beacons, and the figures pool all the draws. They are zero if no scan was located. A
// name that ends in M is a distance in metres.
type Row struct {
	Method      string `json:"method"`
	LostPercent int    `json:"lost_percent"`
	// Located is the mean number of scans located in a draw. LocatedShare is that as a share of
	// Report.Heard.
	Located      float64 `json:"located"`
	LocatedShare float64 `json:"located_share"`
	MedianM      float64 `json:"median_m"`
	P90M         float64 `json:"p90_m"`
	// WithinRadius is the share of fixes whose stated radius held the true position.
	WithinRadius  float64 `json:"within_radius"`
	MedianRadiusM float64 `json:"median_radius_m"`
	// IntactMedianM is the median error of the same scans with no beacon lost. It is the fair
	// comparison for MedianM, since the scans that a loss leaves without a fix may be the hard
	// ones.
	IntactMedianM float64 `json:"intact_median_m"`
	// PercentilesM is the error at each percent, from 0 to 100.
	PercentilesM []float64 `json:"percentiles_m,omitempty"`
}

// plainCentroid names the baseline method. It puts each beacon at the mean of the positions
// where it was heard, and a scan at the centroid of its beacons, so it does not depend on
// [placelab.Learn].
const plainCentroid = "plain"

// lossStep is the step, in percent, between the shares of beacons that are lost.
const lossStep = 10

// locator is a method with the beacons that it knows.
type locator struct {
	name    string
	method  placelab.Method
	beacons map[placelab.ID]placelab.Beacon
}

// Run learns beacons from the training set with [placelab.Learn], and locates the test set
// with [placelab.Position]. It then repeats that with more and more beacons lost at random. It
// needs no ring, and equal options give equal reports.
//
// The error is [michord.ErrInvalid] if the traces leave nothing to measure.
func Run(ctx context.Context, opts Options) (Report, error) {
	train, test, err := split(opts.Traces, opts.Test)
	if err != nil {
		return Report{}, err
	}
	readings := train.readings()
	queries, repeated := test.queries(readings)
	report := Report{
		Train: train.names, Test: test.names, TrainScans: len(train.scans), TestScans: len(test.scans),
		Heard: len(queries), Repeated: repeated, Beacons: len(readings), Seed: opts.Seed, Draws: 30,
	}
	if opts.Quick {
		report.Draws = 3
	}
	if len(queries) == 0 && repeated > 0 {
		return Report{}, michord.ErrInvalid.Errorf("every scan to test on is also one to learn from: give different traces")
	}

	locators, draws := locatorsFor(readings), drawLosses(readings, opts.Seed, report.Draws)
	const shares = 100 / lossStep
	for _, l := range locators {
		intact := l.locate(queries)
		for percent := 0; percent < 100; percent += lossStep {
			row, err := l.measure(ctx, queries, intact, draws, percent)
			if err != nil {
				return Report{}, err
			}
			if report.Losses = append(report.Losses, row); percent == 0 {
				report.Rows = append(report.Rows, row)
			}
			if opts.Progress != nil {
				opts.Progress(len(report.Losses), shares*len(locators))
			}
		}
	}
	if !slices.ContainsFunc(report.Rows, func(row Row) bool { return row.Located > 0 }) {
		return Report{}, michord.ErrInvalid.Errorf(
			"none of the %s scans to test on hears two networks, or a cell, of the %s beacons learnt: the two parts must cover the same streets",
			render.Count(len(queries)), render.Count(len(readings)))
	}
	return report, nil
}

func locatorsFor(readings map[placelab.ID][]placelab.Reading) []locator {
	means, learnt := map[placelab.ID]placelab.Beacon{}, map[placelab.ID]placelab.Beacon{}
	for id, all := range readings {
		means[id], learnt[id] = plainMean(id, all), placelab.Learn(id, asRecorded(all))
	}
	locators := []locator{{plainCentroid, placelab.Centroid, means}}
	for _, method := range []placelab.Method{placelab.Centroid, placelab.Intersection, placelab.Robust} {
		locators = append(locators, locator{string(method), method, learnt})
	}
	return locators
}

// asRecorded returns the readings that a beacon's record on a ring would keep: the latest
// distinct ones.
func asRecorded(readings []placelab.Reading) (kept []placelab.Reading) {
	seen := map[placelab.Reading]bool{}
	for _, r := range slices.Backward(readings) {
		if !seen[r] && len(kept) < placelab.MaxReadings {
			seen[r], kept = true, append(kept, r)
		}
	}
	return kept
}

// plainMean estimates a beacon as the unweighted mean of its readings' positions.
func plainMean(id placelab.ID, readings []placelab.Reading) placelab.Beacon {
	// Longitudes are taken from the first, so that a mean can span the antimeridian.
	origin, n := readings[0].At.Lon, float64(len(readings))
	var lat, east, squares float64
	for _, r := range readings {
		lat, east = lat+r.At.Lat, east+math.Remainder(r.At.Lon-origin, 360)
	}
	at := michord.Location{Lat: lat / n, Lon: math.Remainder(origin+east/n, 360)}
	for _, r := range readings {
		squares += math.Pow(sphere.Metres(at, r.At), 2)
	}
	return placelab.Beacon{ID: id, Location: at, Spread: math.Sqrt(squares / n), Readings: len(readings)}
}

// lossOrder is one draw: all the beacons, in the order in which they are lost. So every method
// loses the same beacons, and a larger loss includes a smaller one.
type lossOrder []placelab.ID

func drawLosses(readings map[placelab.ID][]placelab.Reading, seed uint64, draws int) []lossOrder {
	ids, random := slices.Sorted(maps.Keys(readings)), rand.New(rand.NewPCG(seed, 0))
	orders := make([]lossOrder, draws)
	for i := range orders {
		random.Shuffle(len(ids), func(a, b int) { ids[a], ids[b] = ids[b], ids[a] })
		orders[i] = slices.Clone(ids)
	}
	return orders
}
