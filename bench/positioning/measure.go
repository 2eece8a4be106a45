package positioning

import (
	"context"
	"maps"
	"math"

	"github.com/michord/michord/bench/internal/stat"
	"github.com/michord/michord/internal/sphere"
	"github.com/michord/michord/placelab"
)

// fixError is how far a fix was from the true position, and the radius of accuracy that it
// stated, in metres.
type fixError struct {
	located        bool
	metres, radius float64
}

// without returns a copy of l that lacks the first percent of the beacons in order.
func (l locator) without(order lossOrder, percent int) locator {
	l.beacons = maps.Clone(l.beacons)
	for _, id := range order[:len(order)*percent/100] {
		delete(l.beacons, id)
	}
	return l
}

// locate locates each query's scan, and returns the errors in the same order.
func (l locator) locate(queries []scanQuery) []fixError {
	errs := make([]fixError, len(queries))
	for i, q := range queries {
		if fix, err := placelab.Position(q.scan, l.beacons, placelab.LocateOptions{Method: l.method}); err == nil {
			errs[i] = fixError{true, sphere.Metres(fix.Location, q.truth), fix.Accuracy}
		}
	}
	return errs
}

// measure returns the row for one share of beacons lost, pooled over the draws. intact is the
// result of locate with no beacon lost.
func (l locator) measure(ctx context.Context, queries []scanQuery, intact []fixError, draws []lossOrder, percent int) (Row, error) {
	if percent == 0 {
		draws = draws[:1]
	}
	var metres, radii, before []float64
	within := 0
	for _, order := range draws {
		if err := ctx.Err(); err != nil {
			return Row{}, err
		}
		for i, m := range l.without(order, percent).locate(queries) {
			if !m.located {
				continue
			}
			metres, radii = append(metres, m.metres), append(radii, m.radius)
			if m.metres <= m.radius {
				within++
			}
			if intact[i].located {
				before = append(before, intact[i].metres)
			}
		}
	}
	row := Row{Method: l.name, LostPercent: percent}
	if metres == nil {
		return row, nil
	}
	for _, m := range stat.Percentiles(metres) {
		row.PercentilesM = append(row.PercentilesM, roundToCentimetre(m))
	}
	row.MedianM, row.P90M = row.PercentilesM[50], row.PercentilesM[90]
	row.MedianRadiusM = roundToCentimetre(stat.Percentile(radii, 50))
	row.IntactMedianM = roundToCentimetre(stat.Percentile(before, 50))
	row.Located = float64(len(metres)) / float64(len(draws))
	row.LocatedShare, row.WithinRadius = row.Located/float64(len(queries)), float64(within)/float64(len(metres))
	return row, nil
}

func roundToCentimetre(metres float64) float64 { return math.Round(100*metres) / 100 }
