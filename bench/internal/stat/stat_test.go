package stat

import (
	"testing"
	"time"
)

// Among the values 1 to n, each value is its own rank.
func TestPercentilesAreByExactNearestRank(t *testing.T) {
	var values []float64
	for n := 1; n <= 300; n++ {
		values = append(values, float64(n))
		for percent, got := range Percentiles(values) {
			if want := max((percent*n+99)/100, 1); got != float64(want) {
				t.Fatalf("percentile %d of %d values has rank %v, want %d", percent, n, got, want)
			}
		}
	}
}

func TestAHistogramsPercentilesAreByExactNearestRank(t *testing.T) {
	for _, permille := range []int{500, 900, 990, 999} {
		for i := 1; i <= 5000; i++ {
			for _, total := range []int{i, 1000 * i} {
				rank := (permille*total + 999) / 1000
				h := Histogram{1: rank - 1, 2: 1, 3: total - rank}
				if got := h.Percentile(float64(permille) / 10); got != time.Duration(2) {
					t.Fatalf("%d per mille of %d values is not at rank %d", permille, total, rank)
				}
			}
		}
	}
}

func TestAStatisticOfNoValuesIsZero(t *testing.T) {
	if Percentile(nil, 50) != 0 || (Histogram{}).Percentile(50) != 0 || MaxOverMean(nil) != 0 || MaxOverMean([]float64{0}) != 0 {
		t.Error("one is not zero")
	}
}
