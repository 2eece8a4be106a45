package region

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/michord/michord"
	"github.com/michord/michord/placelab"
)

var (
	accessPoint = placelab.Beacon{ID: "wifi:02000000000a", Location: michord.Location{Lat: 48.125, Lon: -11.5}, Spread: 31.25, Readings: 1000}
	tower       = placelab.Beacon{ID: "cell:262-2-801-7", Location: michord.Location{Lat: 1e-7, Lon: 2}, Readings: 1}
	formats     = []Format{CSV, GeoJSON}
)

func written(format Format, beacons ...placelab.Beacon) (string, error) {
	var file strings.Builder
	w := NewWriter(&file, format)
	for _, b := range beacons {
		if err := w.Write(b); err != nil {
			return "", err
		}
	}
	err := w.Close()
	return file.String(), err
}

func TestWrittenText(t *testing.T) {
	moving := accessPoint
	moving.Moving = true
	for format, want := range map[Format]string{
		CSV: "id,lat,lon,spread,readings\nwifi:02000000000a,48.125,-11.5,31.25,1000\ncell:262-2-801-7,0.0000001,2,0,1\n",
		GeoJSON: `{"type":"FeatureCollection","features":[
{"type":"Feature","geometry":{"type":"Point","coordinates":[-11.5,48.125]},"properties":{"id":"wifi:02000000000a","spread":31.25,"readings":1000}},
{"type":"Feature","geometry":{"type":"Point","coordinates":[2,0.0000001]},"properties":{"id":"cell:262-2-801-7","spread":0,"readings":1}}
]}
`,
	} {
		var file strings.Builder
		w := NewWriter(&file, format)
		err := errors.Join(w.Write(moving), w.Write(accessPoint), w.Write(tower), w.Close(), w.Close())
		if err != nil || file.String() != want || w.Written() != 2 {
			t.Errorf("%s: wrote %d beacons as %q, %v; want %q", format, w.Written(), file.String(), err, want)
		}
	}
}

func TestRoundTrip(t *testing.T) {
	beacons := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) placelab.Beacon {
		n := rapid.Int64Range(1, 1<<30).Draw(t, "number")
		spelling := rapid.SampledFrom([]string{"wifi:%012x", "bluetooth:%012x", "cell:262-2-801-%d"}).Draw(t, "radio")
		// Three decimals look like grouped thousands.
		number := func(low, high int) float64 {
			if rapid.Bool().Draw(t, "rounded") {
				return float64(rapid.IntRange(low*1000, high*1000).Draw(t, "thousandths")) / 1000
			}
			return rapid.Float64Range(float64(low), float64(high)).Draw(t, "value")
		}
		return placelab.Beacon{
			ID:       placelab.ID(fmt.Sprintf(spelling, n)),
			Location: michord.Location{Lat: number(-90, 90), Lon: number(-180, 180)},
			Spread:   number(0, 5000),
			Readings: rapid.IntRange(0, placelab.MaxReadings).Draw(t, "readings"),
		}
	}), 0, 5)
	rapid.Check(t, func(t *rapid.T) {
		want := beacons.Draw(t, "beacons")
		for _, format := range formats {
			file, err := written(format, want...)
			if err != nil || format == GeoJSON && !json.Valid([]byte(file)) {
				t.Fatalf("wrote %q, %v", file, err)
			}
			if got, skips, err := beaconsIn(strings.NewReader(file)); err != nil || skips != nil || !slices.Equal(got, want) {
				t.Fatalf("%q gave %v, %v, %v", file, got, skips, err)
			}
		}
	})
}

// The ID is the only text in a row, so it is all that a spreadsheet could run.
func TestOnlySoundBeaconsAreWritten(t *testing.T) {
	for _, b := range []placelab.Beacon{
		{ID: "=1+1"}, {ID: "@wifi:02000000000a"}, {ID: "wifi:02000000000a,=1+1"}, {ID: "02000000000a"},
		{ID: tower.ID, Location: michord.Location{Lat: math.NaN()}},
		{ID: tower.ID, Spread: math.Inf(1)},
		{ID: tower.ID, Readings: -1},
	} {
		for _, format := range formats {
			if file, err := written(format, b); !errors.Is(err, michord.ErrInvalid) {
				t.Errorf("%+v was written as %q, %v", b, file, err)
			}
		}
	}
}

func TestAnIDIsWrittenInItsOneSpelling(t *testing.T) {
	file, err := written(CSV, placelab.Beacon{ID: "wifi: 02-00-00-00-00-0A\n"})
	if err != nil || !strings.HasSuffix(file, "\nwifi:02000000000a,0,0,0,0\n") {
		t.Errorf("wrote %q, %v", file, err)
	}
}

func TestAFailedWriteIsReported(t *testing.T) {
	r, pipe := io.Pipe()
	r.Close()
	w := NewWriter(pipe, CSV)
	if err := errors.Join(w.Write(tower), w.Close()); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("got %v", err)
	}
}
