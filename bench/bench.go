// Package bench runs experiments on the product's own code, most of them in virtual time.
//
// There, only the network, the wall clock and the hardware under the files are
// simulated. A seed fixes what is done to the nodes and when, but not the order
// in which their goroutines run, so two runs agree in kind and not in detail.
package bench

import (
	"maps"
	"math"
	"slices"
	"time"

	"github.com/dustin/go-humanize/english"
)

// quantile is by nearest rank, and zero of nothing. It sorts values.
func quantile(values []time.Duration, q float64) time.Duration {
	if len(values) == 0 {
		return 0
	}
	slices.Sort(values)
	return values[max(int(math.Ceil(q*float64(len(values))))-1, 0)]
}

// countedQuantile is the same, of values that each occur a number of times.
func countedQuantile(counts map[time.Duration]int, q float64) time.Duration {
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

func millis(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

// oneOf lists the choices for a message.
func oneOf[T ~string](choices []T) string {
	words := make([]string, len(choices))
	for i, c := range choices {
		words[i] = string(c)
	}
	return english.OxfordWordSeries(words, "or")
}

// orZero stands in for a statistic of nothing.
func orZero(value float64, err error) float64 {
	if err != nil || math.IsNaN(value) {
		return 0
	}
	return value
}
