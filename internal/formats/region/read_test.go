package region

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/michord/michord"
	"github.com/michord/michord/placelab"
)

// beaconsIn gives each kind of skip as its reason and its lines.
func beaconsIn(file io.Reader) (beacons []placelab.Beacon, skipped []string, err error) {
	skips, err := Read(file, func(b placelab.Beacon) error {
		beacons = append(beacons, b)
		return nil
	})
	for _, skip := range skips {
		skipped = append(skipped, fmt.Sprintf("%s %v", skip.Reason, skip.Lines))
	}
	return beacons, skipped, err
}

const (
	header     = "id,lat,lon,spread,readings\n"
	soundRow   = "wifi:02000000000a,48.125,-11.5,31.25,1000\n"
	soundPoint = `{"id": "wifi:02000000000a", "geometry": {"type": "Point", "coordinates": [-11.5, 48.125, 520]}, "properties": {"spread": "31.25", "readings": 1000.0}}`
)

var readTests = []struct {
	name, text string
	want       placelab.Beacon
	skips      []string
}{
	{"from a spreadsheet", "\ufeffID;Lat;Lon;Spread (m);Readings;\r\nWIFI:02000000000A;48,125;-11,5;31,25;1.000;\r\n\x00\x00", accessPoint, nil},
	{"from a GIS", "X,Y,id,spread,readings\n-11.5,48.125,wifi:02000000000a,31.25,\"1000\"\n", accessPoint, nil},
	{"a user's own list", "id,bssid,latitude,longitude\n1,02:00:00:00:00:0A,48.125,-11.5\n", placelab.Beacon{ID: accessPoint.ID, Location: accessPoint.Location, Readings: 1}, nil},
	{"bad rows", header + "x,1,2,0,1\ncell:1-2-3-4,91,2,0,1\ncell:1-2-3-4,1,2,-1,1\ncell:1-2-3-4,1,2,0,1.5\n" + soundRow + soundRow[:28],
		accessPoint, []string{"invalid id [2]", "invalid position [3]", "invalid spread or readings [4 5]", "cut short [7]"}},
	{"a lone feature", soundPoint, accessPoint, nil},
	{"bad features", `{"features": [{"geometry": null},` + "\n" + `{"geometry": {"type": "LineString", "coordinates": [[1, 2], [3, 4]]}},` + "\n" + soundPoint + ",\n" + soundPoint[:70],
		accessPoint, []string{"not a point [1 2]", "cut short [4]"}},
}

func TestRead(t *testing.T) {
	for _, tt := range readTests {
		t.Run(tt.name, func(t *testing.T) {
			got, skips, err := beaconsIn(strings.NewReader(tt.text))
			if err != nil || !slices.Equal(got, []placelab.Beacon{tt.want}) || !slices.Equal(skips, tt.skips) {
				t.Errorf("got %v, %q, %v; want %v, %q", got, skips, err, tt.want, tt.skips)
			}
		})
	}
}

func TestRefusals(t *testing.T) {
	for text, want := range map[string]string{
		"":                  "the file is empty",
		"PK\x03\x04":        "save the sheet as CSV",
		soundRow:            "line 1: the header does not have all of id, lat and lon",
		`{"items": []}`:     `the JSON has no "features"`,
		`{"features": [,]}`: "the JSON is not valid",
	} {
		if _, _, err := beaconsIn(strings.NewReader(text)); !errors.Is(err, michord.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", text, err, want)
		}
	}
}

func TestOtherErrorsAreNotTheFilesFault(t *testing.T) {
	failure := errors.New("failure")
	for _, text := range []string{header + soundRow, soundPoint} {
		_, fromCaller := Read(strings.NewReader(text), func(placelab.Beacon) error { return failure })
		_, _, fromDisk := beaconsIn(io.MultiReader(strings.NewReader(text), iotest.ErrReader(failure)))
		for _, err := range []error{fromCaller, fromDisk} {
			if !errors.Is(err, failure) || errors.Is(err, michord.ErrInvalid) {
				t.Errorf("%q gave %v", text, err)
			}
		}
	}
}

func FuzzRead(f *testing.F) {
	for _, tt := range readTests {
		f.Add(tt.text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		beacons, _, err := beaconsIn(strings.NewReader(text))
		if err != nil && !errors.Is(err, michord.ErrInvalid) {
			t.Fatal(err)
		}
		for _, format := range formats {
			file, err := written(format, beacons...)
			if again, _, _ := beaconsIn(strings.NewReader(file)); err != nil || !slices.Equal(again, beacons) {
				t.Fatalf("%v came back from %s as %v, %v", beacons, format, again, err)
			}
		}
	})
}
