package units_test

import (
	"testing"

	"github.com/michord/michord/internal/formats/units"
)

func TestParseDistance(t *testing.T) {
	for text, want := range map[string]float64{"500m": 500, " 5 km ": 5000, ".5KM": 500, "2mi": 3218.688, "0m": 0} {
		if got, err := units.ParseDistance(text); got != want || err != nil {
			t.Errorf("%q is %v m, %v; want %v", text, got, err, want)
		}
	}
	for _, text := range []string{"", "5", "km", "-5km", "1,5km", "5ft", "NaNm"} {
		if got, err := units.ParseDistance(text); err == nil {
			t.Errorf("%q was taken for %v m", text, got)
		}
	}
}
