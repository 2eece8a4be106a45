package region

import (
	"errors"
	"testing"

	"github.com/michord/michord"
)

func TestParseFormat(t *testing.T) {
	for name, want := range map[string]Format{"CSV": CSV, "GeoJSON": GeoJSON, "kml": "", "": ""} {
		if got, err := ParseFormat(name); got != want || errors.Is(err, michord.ErrInvalid) != (want == "") {
			t.Errorf("ParseFormat(%q) = %q, %v", name, got, err)
		}
	}
}

func TestFormatOf(t *testing.T) {
	for path, want := range map[string]Format{"a.GeoJSON": GeoJSON, "a.json": GeoJSON, "a.csv": CSV, "a.json/b": CSV, "": CSV} {
		if got := FormatOf(path); got != want {
			t.Errorf("FormatOf(%q) = %q, want %q", path, got, want)
		}
	}
}
