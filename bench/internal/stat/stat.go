package stat

import (
	"maps"
	"math"
	"slices"
	"time"
)

// Quantile is by nearest rank, and zero of nothing. It sorts values.
func Quantile(values []time.Duration, q float64) time.Duration {
	if len(values) == 0 {
		return 0
	}
	slices.Sort(values)
	return values[max(int(math.Ceil(q*float64(len(values))))-1, 0)]
}

// CountedQuantile is the same, of values that each occur a number of times.
func CountedQuantile(counts map[time.Duration]int, q float64) time.Duration {
	total := 0
	for _, count := range counts {
		total += count
	}
	rank := int(math.Ceil(q * float64(total)))
	for _, value := range slices.Sorted(maps.Keys(counts)) {
		if rank -= counts[value]; rank <= 0 {
			return value
		}
	}
	return 0
}

func Millis(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

// OrZero stands in for a statistic of nothing.
func OrZero(value float64, err error) float64 {
	if err != nil || math.IsNaN(value) {
		return 0
	}
	return value
}
