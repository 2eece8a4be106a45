package ichnaea

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"pgregory.net/rapid"

	"github.com/michord/michord"
	"github.com/michord/michord/placelab"
)

const (
	accessPoint placelab.ID = "wifi:02000000000a"
	tower       placelab.ID = "cell:262-2-801-86355"
)

func gzipped(text string) string {
	var packed bytes.Buffer
	z := gzip.NewWriter(&packed)
	_, _ = io.WriteString(z, text) // a Buffer never fails
	_ = z.Close()
	return packed.String()
}

var scanTests = []struct {
	name, body string
	want       []placelab.Sighting
}{
	{"empty", "", nil},
	{"no parts", `{"considerIp": true, "wifiAccessPoints": null}`, nil},
	{"every part", `{"wifiAccessPoints": [{"macAddress": "02-00-00-00-00-0A", "signalStrength": -61, "age": 1500, "channel": 6}],
		"cellTowers": [{"radioType": "lte", "mobileCountryCode": 262, "mobileNetworkCode": 2, "locationAreaCode": 801, "cellId": 86355}],
		"bluetoothBeacons": [{"macAddress": "0200.0000.000a"}]}`,
		[]placelab.Sighting{{Beacon: accessPoint, Signal: -61, Age: 1500 * time.Millisecond}, {Beacon: tower}, {Beacon: "bluetooth:02000000000a"}}},
	{"numbers as strings", `{"cellTowers": [{"mobileCountryCode": "262", "mobileNetworkCode": "02", "locationAreaCode": "801", "cellId": 86355.0, "signalStrength": "-90"}]}`,
		[]placelab.Sighting{{Beacon: tower, Signal: -90}}},
	{"5G", `{"cellTowers": [{"mcc": 262, "mnc": 2, "lac": 801, "cellId": 0, "newRadioCellId": 86355}, {"mcc": 262, "mnc": 2, "lac": 801, "cellId": 86355, "newRadioCellId": 0}]}`,
		[]placelab.Sighting{{Beacon: tower}}},
	{"bad entries cost only themselves", `{"wifiAccessPoints": [7, null, {}, {"macAddress": "00:00:00:00:00:00"}, {"macAddress": "020000000001", "ssid": "a_nomap"},
		{"macAddress": "02000000000a", "signalStrength": NaN, "age": -5}], "cellTowers": [{"cellId": 1}]}`, []placelab.Sighting{{Beacon: accessPoint}}},
	{"an absurd age", `{"wifiAccessPoints": [{"macAddress": "02000000000a", "age": 1e30}]}`, []placelab.Sighting{{Beacon: accessPoint, Age: maxAge}}},
	{"gzip", gzipped(`{"wifiAccessPoints": [{"macAddress": "02000000000a"}]}`), []placelab.Sighting{{Beacon: accessPoint}}},
	{"a saved file", "\ufeff// at home\r\n{\"wifiAccessPoints\": [{\"macAddress\": \"02000000000a\"}]}\r\n\x00\x00", []placelab.Sighting{{Beacon: accessPoint}}},
}

func TestReadScan(t *testing.T) {
	for _, tt := range scanTests {
		t.Run(tt.name, func(t *testing.T) {
			if got, err := ReadScan(strings.NewReader(tt.body)); err != nil || !slices.Equal(got, tt.want) {
				t.Errorf("got %v, %v; want %v", got, err, tt.want)
			}
		})
	}
}

func wifiScan(entries []string) io.Reader {
	return strings.NewReader(`{"wifiAccessPoints": [` + strings.Join(entries, ",") + "]}")
}

func TestScanRefusals(t *testing.T) {
	var crowd []string
	for i := range placelab.MaxSightings + 1 {
		crowd = append(crowd, fmt.Sprintf(`{"macAddress": "%012x"}`, i+1))
	}
	if scan, err := ReadScan(wifiScan(crowd[1:])); err != nil || len(scan) != placelab.MaxSightings {
		t.Errorf("a scan at the limit gave %d sightings, %v", len(scan), err)
	}
	for want, body := range map[string]io.Reader{
		"line 2: the scan is not valid JSON": strings.NewReader("{\n,}"),
		"line 1: the scan is not valid JSON": strings.NewReader(`{"wifiAccessPoints": [`),
		"the scan is not an object":          strings.NewReader("[]"),
		"lists of beacons":                   strings.NewReader(`{"cellTowers": {}}`),
		"more than 1000 beacons":             wifiScan(crowd),
		"larger than 1 MiB":                  strings.NewReader(gzipped(strings.Repeat(" ", MaxScanBytes+1))),
	} {
		if _, err := ReadScan(body); !errors.Is(err, michord.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestTheBodysOwnErrorStaysInReach(t *testing.T) {
	body := func() io.Reader {
		return io.MultiReader(strings.NewReader(`{"items": [`), iotest.ErrReader(&fs.PathError{Err: io.ErrUnexpectedEOF}))
	}
	_, scanErr := ReadScan(body())
	_, _, reportsErr := reportsIn(body())
	for _, err := range []error{scanErr, reportsErr} {
		if _, ok := errors.AsType[*fs.PathError](err); !ok || errors.Is(err, michord.ErrInvalid) || errors.Is(err, ErrCutShort) {
			t.Errorf("got %v", err)
		}
	}
}

func TestABeaconNamedTwiceKeepsItsBestSighting(t *testing.T) {
	ranked := []placelab.Sighting{{Signal: -70}, {Signal: -80}, {Signal: -50, Age: time.Second}, {}, {Age: time.Second}}
	rapid.Check(t, func(t *rapid.T) {
		ranks := rapid.SliceOfN(rapid.IntRange(0, len(ranked)-1), 1, 5).Draw(t, "ranks")
		var entries []string
		for _, i := range ranks {
			entries = append(entries, fmt.Sprintf(`{"macAddress": "02000000000a", "signalStrength": %d, "age": %d}`, ranked[i].Signal, ranked[i].Age.Milliseconds()))
		}
		want := ranked[slices.Min(ranks)]
		want.Beacon = accessPoint
		if got, err := ReadScan(wifiScan(entries)); err != nil || !slices.Equal(got, []placelab.Sighting{want}) {
			t.Fatalf("got %v, %v; want %v", got, err, want)
		}
	})
}

func FuzzReadScan(f *testing.F) {
	for _, tt := range scanTests {
		f.Add(tt.body)
	}
	f.Fuzz(func(t *testing.T, body string) {
		scan, err := ReadScan(strings.NewReader(body))
		if err != nil && !errors.Is(err, michord.ErrInvalid) {
			t.Fatal(err)
		}
		seen := map[placelab.ID]bool{}
		for _, s := range scan {
			if id, err := placelab.ParseID(string(s.Beacon)); err != nil || id != s.Beacon || seen[id] || s.Signal > 0 || s.Age < 0 {
				t.Fatalf("the scan %v holds %v", scan, s)
			}
			seen[s.Beacon] = true
		}
	})
}
