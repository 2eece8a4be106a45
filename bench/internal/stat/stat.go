// Package stat has the statistics that the experiments share. It adapts package stats to
// durations, and to reports, in which a statistic of no values is zero.
package stat

import (
	"math"
	"slices"
	"time"

	"github.com/montanaflynn/stats"
)

// Percentile returns a percentile of values by nearest rank, or zero if there are none. Nearest
// rank always gives one of the values, where stats.Percentile would interpolate between two.
func Percentile(values []float64, percent float64) float64 {
	return OrZero(stats.PercentileNearestRank(values, percent))
}

// Percentiles returns the 101 percentiles of values from 0 to 100. It sorts values.
func Percentiles(values []float64) []float64 {
	// The library sorts a copy for each percentile, which is quick once they are in order.
	slices.Sort(values)
	percentiles := make([]float64, 101)
	for percent := range percentiles {
		percentiles[percent] = Percentile(values, float64(percent))
	}
	return percentiles
}

// Histogram counts how often each duration occurred. A caller that rounds its durations keeps
// the histogram small, however many it counts.
type Histogram map[time.Duration]int

// Percentile returns a percentile above 0 by nearest rank, or zero if the histogram is empty.
func (h Histogram) Percentile(percent float64) time.Duration {
	var values, counts stats.Float64Data
	for value, count := range h {
		values, counts = append(values, float64(value)), append(counts, float64(count))
	}
	// The library divides percent by 100, which rounds 99.9 up, and would then take the last of
	// 1,000 values instead of the 999th. The next lower float gives the exact rank.
	return time.Duration(OrZero(stats.PercentileWeighted(values, counts, math.Nextafter(percent, 0))))
}

// MaxOverMean returns how many times the mean the greatest value is, or zero if that is undefined.
func MaxOverMean(values stats.Float64Data) float64 {
	return OrZero(OrZero(values.Max())/OrZero(values.Mean()), nil)
}

// Millis returns d in milliseconds, to a whole microsecond.
func Millis(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

// OrZero takes the results of a function of package stats, and returns zero for an error or NaN.
func OrZero(value float64, err error) float64 {
	if err != nil || math.IsNaN(value) {
		return 0
	}
	return value
}
