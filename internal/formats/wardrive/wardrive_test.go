package wardrive

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"math"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/ichnaea"
	"github.com/michord/michord/placelab"
)

// sample is a file, and what describe makes of it.
type sample struct {
	name, text string
	want       []string
}

// describe gives a file's format, then a line for each scan and each kind of skip.
func describe(file io.Reader) ([]string, error) {
	var lines []string
	account, err := ReadScans(file, func(scan Scan) error {
		var heard []string
		for _, r := range scan.Readings {
			heard = append(heard, describeReading(r))
		}
		lines = append(lines, fmt.Sprintf("%v,%v: %s", scan.At.Lat, scan.At.Lon, strings.Join(heard, "; ")))
		return nil
	})
	for _, skip := range account.Skips {
		lines = append(lines, fmt.Sprintf("%s %v", skip.Reason, skip.Lines))
	}
	return append([]string{string(account.Format)}, lines...), err
}

// describeReading leaves out what is unknown, and the start that the samples'
// addresses share.
func describeReading(r placelab.Reading) string {
	text := strings.Replace(string(r.Beacon), "0200000000", "", 1)
	if r.Surveyed {
		text += " surveyed"
	}
	if r.Signal != 0 {
		text += fmt.Sprintf(" %ddBm", r.Signal)
	}
	if r.Accuracy != 0 {
		text += fmt.Sprintf(" %vm", r.Accuracy)
	}
	if !r.Time.IsZero() {
		text += " " + r.Time.Format(time.DateTime)
	}
	return text
}

func checkSamples(t *testing.T, samples []sample) {
	for _, s := range samples {
		t.Run(s.name, func(t *testing.T) {
			if got, err := describe(strings.NewReader(s.text)); err != nil || !slices.Equal(got, s.want) {
				t.Errorf("got  %q, %v\nwant %q", got, err, s.want)
			}
		})
	}
}

func gzipped(text string) string {
	var packed bytes.Buffer
	z, _ := gzip.NewWriterLevel(&packed, gzip.HuffmanOnly) // the level is valid
	_, _ = io.WriteString(z, text)                         // a Buffer never fails
	_ = z.Close()
	return packed.String()
}

const geosubmitItem = `{"position": {"latitude": 48.1, "longitude": 11.5}, "wifiAccessPoints": [{"macAddress": "020000000001"}]}`

var geosubmitSamples = []sample{
	{"a body", `{"items": [` + geosubmitItem + `, {"position": {"latitude": 1, "longitude": 2}}]}`,
		[]string{"geosubmit JSON", "48.1,11.5: wifi:01", "1,2: ", "no beacon [1]"}},
	{"a log cut short", geosubmitItem + "\n" + geosubmitItem[:30], []string{"geosubmit JSON", "48.1,11.5: wifi:01", "cut short [2]"}},
}

func TestGeosubmit(t *testing.T) { checkSamples(t, geosubmitSamples) }

func TestRefusals(t *testing.T) {
	for text, want := range map[string]string{
		"":                                "the file is empty",
		"secret,02:00:00:00:00:01,48,11":  `line 1: no column is headed "latitude" or "longitude"`,
		"ssid,lat,lon\nsecret,48.1,11.5":  `line 1: no column is headed "bssid" or "mac"`,
		"GSM,262,2,801,86355,48.1,11.5\n": `no column is headed "latitude"`,
		`{"ssid": "secret"}`:              `the JSON has no "items"`,
		`{"items": [{"ssid": secret}]}`:   "the JSON is not valid",
		`{"type": "FeatureCollection"}`:   "the file is GeoJSON",
		"SQLite format 3\x00secret":       "export it as CSV",
	} {
		_, err := describe(strings.NewReader(text))
		if !errors.Is(err, michord.ErrInvalid) || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%q gave %v; want %q, and no network's name", text, err, want)
		}
	}
}

// repeated has each format as a head, and a row that stands for one reading at
// the same fix.
var repeated = map[Format]struct{ head, row string }{
	WiGLE:     {"mac,rssi,lat,lon\n", "020000000001,-60,48.1,11.5\n"},
	PlaceLab:  {"TYPE=GPS|LAT=48.1|LON=11.5\n", "TYPE=WIFI|ID=020000000001\n"},
	Geosubmit: {"", geosubmitItem + "\n"},
}

func TestTheCallersErrorStopsTheReading(t *testing.T) {
	full := errors.New("full")
	for format, file := range repeated {
		text, calls := strings.NewReader(file.head+strings.Repeat(file.row, 20_000)), 0
		account, err := Read(text, func(placelab.Reading) error {
			if calls++; calls == 3 {
				return full
			}
			return nil
		})
		if !errors.Is(err, full) || errors.Is(err, michord.ErrInvalid) || calls != 3 || account.Accepted != 2 || account.Rows != 2 || text.Len() == 0 {
			t.Errorf("%s: got %+v, %v, after %d calls and with %d bytes unread", format, account, err, calls, text.Len())
		}
	}
}

func TestAFailingReaderIsNotACutFile(t *testing.T) {
	for format, file := range repeated {
		packed := gzipped(file.head + strings.Repeat(file.row, 40))
		_, err := describe(io.MultiReader(strings.NewReader(packed[:len(packed)-20]), iotest.ErrReader(io.ErrUnexpectedEOF)))
		if !errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, michord.ErrInvalid) {
			t.Errorf("%s: got %v", format, err)
		}
	}
}

func TestCutGzipCostsOnlyItsLastRow(t *testing.T) {
	for format, file := range repeated {
		packed := gzipped(file.head + strings.Repeat(file.row, 40))
		account, err := Read(strings.NewReader(packed[:len(packed)-20]), func(placelab.Reading) error { return nil })
		if err != nil || account.Format != format || account.Accepted != 39 || account.Rows != 40 {
			t.Errorf("%s: got %+v, %v", format, account, err)
		}
	}
}

func TestALongScanIsDivided(t *testing.T) {
	const n = placelab.MaxSightings + 1
	for _, text := range []string{
		repeated[WiGLE].head + strings.Repeat(repeated[WiGLE].row, n),
		repeated[PlaceLab].head + strings.Repeat(repeated[PlaceLab].row, n),
		`{"lat": 1, "lon": 2, "wifi": [` + strings.Repeat(`{"key": "020000000001"},`, n) + "0]}",
	} {
		var sizes []int
		account, err := ReadScans(strings.NewReader(text), func(scan Scan) error {
			sizes = append(sizes, len(scan.Readings))
			return nil
		})
		if err != nil || !slices.Equal(sizes, []int{n - 1, 1}) {
			t.Errorf("%s: got scans of %v, %v", account.Format, sizes, err)
		}
	}
}

func TestMemoryIsFlat(t *testing.T) {
	const early, late = 2000, 8000
	for format, file := range repeated {
		heap, rows := map[int]int64{}, 0
		_, err := Read(strings.NewReader(file.head+strings.Repeat(file.row, late+early)), func(placelab.Reading) error {
			if rows++; rows == early || rows == late {
				var stats runtime.MemStats
				runtime.GC()
				runtime.ReadMemStats(&stats)
				heap[rows] = int64(stats.HeapAlloc)
			}
			return nil
		})
		if growth := heap[late] - heap[early]; err != nil || len(heap) != 2 || growth > 128<<10 {
			t.Errorf("%s: the heap grew by %d bytes: %v", format, growth, err)
		}
	}
}

func fuzzFrom(f *testing.F, samples []sample) {
	for _, s := range samples {
		f.Add(s.text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		yielded := 0
		account, err := Read(strings.NewReader(text), func(r placelab.Reading) error {
			yielded++
			id, _ := placelab.ParseID(string(r.Beacon))
			tooPoor := !r.Surveyed && r.Accuracy > placelab.WorstAccuracy
			if id == "" || id != r.Beacon || ichnaea.CheckFix(r.At, 0) != "" || tooPoor || r.Accuracy < 0 || math.IsNaN(r.Accuracy) || math.IsInf(r.Accuracy, 0) || r.Signal > 0 {
				t.Fatalf("yielded %+v", r)
			}
			return nil
		})
		if err != nil && !errors.Is(err, michord.ErrInvalid) || account.Accepted != yielded || account.Rows != yielded+account.Skips.Total() {
			t.Fatalf("got %+v, %v, after %d readings", account, err, yielded)
		}
	})
}
