package positioning

import (
	"context"
	"maps"
	"math"
	"slices"

	"github.com/michord/michord/internal/sphere"
	"github.com/michord/michord/placelab"
)

// miss is how far a fix was from the truth, and the radius that it stated, in metres.
type miss struct {
	located        bool
	metres, radius float64
}

// without has lost the first of its beacons in an order.
func (l locator) without(order lossOrder, percent int) locator {
	l.beacons = maps.Clone(l.beacons)
	for _, id := range order[:len(order)*percent/100] {
		delete(l.beacons, id)
	}
	return l
}

// locate has a miss for each query.
func (l locator) locate(queries []scanQuery) []miss {
	misses := make([]miss, len(queries))
	for i, q := range queries {
		if fix, err := placelab.Position(q.scan, l.beacons, placelab.LocateOptions{Method: l.method}); err == nil {
			misses[i] = miss{true, sphere.Metres(fix.Location, q.truth), fix.Accuracy}
		}
	}
	return misses
}

// measure pools the draws. intact is what locate gives with no beacon lost.
func (l locator) measure(ctx context.Context, queries []scanQuery, intact []miss, draws []lossOrder, percent int) (Row, error) {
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
			if metres, radii = append(metres, m.metres), append(radii, m.radius); m.metres <= m.radius {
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
	row.PercentilesM = percentilesOf(metres)
	row.MedianM, row.P90M = row.PercentilesM[50], row.PercentilesM[90]
	row.MedianRadiusM, row.IntactMedianM = percentilesOf(radii)[50], percentilesOf(before)[50]
	row.Located = float64(len(metres)) / float64(len(draws))
	row.LocatedShare, row.WithinRadius = row.Located/float64(len(queries)), float64(within)/float64(len(metres))
	return row, nil
}

// percentilesOf has 101 lengths, by nearest rank and to a centimetre. It sorts metres.
func percentilesOf(metres []float64) []float64 {
	slices.Sort(metres)
	percentiles := make([]float64, 101)
	if len(metres) == 0 {
		return percentiles
	}
	for percent := range percentiles {
		rank := max((percent*len(metres)+99)/100, 1)
		percentiles[percent] = math.Round(100*metres[rank-1]) / 100
	}
	return percentiles
}
