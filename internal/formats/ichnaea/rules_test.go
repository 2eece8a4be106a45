package ichnaea

import (
	"math"
	"testing"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/table"
	"github.com/michord/michord/placelab"
)

func TestOptsOut(t *testing.T) {
	for name, want := range map[string]bool{
		"home_nomap": true, "home_NoMap": true, `"home_nomap"`: true, "home_nomap\x00\x00": true, "a_optout_b": true,
		"": false, "nomap": false, "home_nomap_5G": false, "optout": false,
	} {
		if OptsOut(name) != want {
			t.Errorf("OptsOut(%q) = %v", name, !want)
		}
	}
}

func TestJudgeFix(t *testing.T) {
	for _, tt := range []struct {
		lat, lon, accuracy float64
		want               table.Reason
	}{
		{0, 11, 200, ""}, {-90, 180, 0, ""}, {0, 0, 5, NoFix}, {48, 11, 200.1, poorFix},
		{90.1, 11, 5, BadPosition}, {48, -181, 5, BadPosition}, {math.NaN(), 11, 5, BadPosition},
	} {
		if got := CheckFix(michord.Location{Lat: tt.lat, Lon: tt.lon}, tt.accuracy); got != tt.want {
			t.Errorf("%+v gave %q", tt, got)
		}
	}
}

func TestSignal(t *testing.T) {
	for dBm, want := range map[float64]int{-61.6: -62, -160: -160, -161: 0, 75: 0, math.MaxInt32: 0, math.NaN(): 0} {
		if got := Signal(dBm); got != want {
			t.Errorf("Signal(%v) = %d, want %d", dBm, got, want)
		}
	}
}

func TestCellID(t *testing.T) {
	for cell, want := range map[float64]placelab.ID{
		1 << 35: "cell:262-2-801-34359738368", 7.5: "", -1: "", math.MaxInt32: "", 1e30: "", math.NaN(): "",
	} {
		if got, reason := CellID(262, 2, 801, cell); got != want || (reason == BadCell) != (want == "") {
			t.Errorf("cell %v gave %q, %q; want %q", cell, got, reason, want)
		}
	}
}
