package ichnaea

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/table"
	"github.com/michord/michord/placelab"
)

func reportsIn(body io.Reader) (readings []placelab.Reading, account Account, err error) {
	account, err = ReadReports(body, table.NoLimit, func(r Report) error {
		readings = append(readings, r.Readings...)
		return nil
	})
	return readings, account, err
}

const (
	wifiList  = `"wifiAccessPoints": [{"macAddress": "02:00:00:00:00:0a"}]`
	soundItem = `{"position": {"latitude": 48.1, "longitude": 11.5}, ` + wifiList + "}"
)

var (
	munich       = michord.Location{Lat: 48.1, Lon: 11.5}
	soundReading = placelab.Reading{Beacon: accessPoint, At: munich}
	morning      = time.Date(2024, 3, 17, 9, 5, 7, 0, time.UTC)
	fullReadings = []placelab.Reading{
		{Beacon: accessPoint, At: munich, Accuracy: 8, Signal: -61, Time: morning},
		{Beacon: tower, At: munich, Accuracy: 8, Time: morning},
	}
)

func items(each ...string) string { return `{"items": [` + strings.Join(each, ",\n") + "]}" }

var submitTests = []struct {
	name, body string
	want       []placelab.Reading
	skips      []string
}{
	{"geosubmit", items(`{"timestamp": 1710666307000, "position": {"latitude": 48.1, "longitude": 11.5, "accuracy": 8, "speed": NaN},
		"wifiAccessPoints": [{"macAddress": "02:00:00:00:00:0a", "signalStrength": -61}],
		"cellTowers": [{"radioType": "lte", "mobileCountryCode": 262, "mobileNetworkCode": 2, "locationAreaCode": 801, "cellId": 86355}]}`), fullReadings, nil},
	{"submit", items(`{"lat": 48.1, "lon": 11.5, "accuracy": 8, "time": "2024-03-17T09:05:07Z", "radioType": "gsm",
		"wifi": [{"key": "02:00:00:00:00:0a", "signal": -61}], "cell": [{"radio": "gsm", "mcc": 262, "mnc": 2, "lac": 801, "cid": 86355}]}`), fullReadings, nil},
	{"no items", items(), nil, nil},
	{"gzip", gzipped(items(soundItem)), []placelab.Reading{soundReading}, nil},
	{"as stumblers log them", soundItem + "\n[" + soundItem + "]\n" + items(soundItem), []placelab.Reading{soundReading, soundReading, soundReading}, nil},
	{"an unset clock", items(`{"timestamp": 12000, "lat": 48.1, "lon": 11.5, ` + wifiList + "}"), []placelab.Reading{soundReading}, nil},
	{"bad items", items(
		"{"+wifiList+"}",
		`{"lat": 0, "lon": 0, `+wifiList+"}",
		`{"lat": "north", "lon": 11, `+wifiList+"}",
		`{"lat": 48, "lon": 11, "accuracy": 201, `+wifiList+"}",
		`{"lat": 48, "lon": 11}`,
		`{"position": 7}`,
		soundItem,
	), []placelab.Reading{soundReading}, []string{"no fix [1 2]", "invalid position [3]", "fix worse than 200 m [4]", "no beacon [5]", "malformed [6]"}},
	{"bad entries", items(`{"lat": 48.1, "lon": 11.5, "wifi": [7, {"key": "x"}, {"key": "020000000001", "ssid": "a_optout"}, {"key": "02000000000a"}], "cell": [{"cid": -1}]}`),
		[]placelab.Reading{soundReading}, []string{"malformed [1]", "invalid address [1]", "opted out [1]", "invalid cell [1]"}},
}

func TestReadReports(t *testing.T) {
	for _, tt := range submitTests {
		t.Run(tt.name, func(t *testing.T) {
			got, account, err := reportsIn(strings.NewReader(tt.body))
			var skips []string
			for _, skip := range account.Skips {
				skips = append(skips, fmt.Sprintf("%s %v", skip.Reason, skip.Lines))
			}
			if err != nil || !slices.Equal(got, tt.want) || account.Accepted != len(got) || !slices.Equal(skips, tt.skips) {
				t.Errorf("got %v, %+v, %v; want %v, %q", got, account, err, tt.want, tt.skips)
			}
		})
	}
}

func TestSubmissionRefusals(t *testing.T) {
	for body, want := range map[string]string{
		"":                     "the text is empty",
		"{}":                   `the JSON has no "items"`,
		`{"items": 7}`:         `"items" is not a list`,
		"lat=48":               "the JSON is not valid",
		items(soundItem, "{]"): "the JSON is not valid",
	} {
		if _, _, err := reportsIn(strings.NewReader(body)); !errors.Is(err, michord.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", body, err, want)
		}
	}
}

func TestACutSubmissionIsMarked(t *testing.T) {
	body := items(soundItem, soundItem)
	got, account, err := reportsIn(strings.NewReader(body[:len(body)-10]))
	if !errors.Is(err, ErrCutShort) || !errors.Is(err, michord.ErrInvalid) || len(got) != 1 || account.Skips.Total() != 1 {
		t.Errorf("got %v, %+v, %v", got, account, err)
	}
}

func TestASubmissionsLimitCountsDecompressedBytes(t *testing.T) {
	body := items(slices.Repeat([]string{soundItem}, 1000)...)
	read := func(limit int) (Account, error) {
		return ReadReports(strings.NewReader(gzipped(body)), int64(limit), func(Report) error { return nil })
	}
	if account, err := read(len(body)); err != nil || account.Accepted != 1000 {
		t.Errorf("at the limit: %+v, %v", account, err)
	}
	if _, err := read(len(body) - 1); !errors.Is(err, michord.ErrInvalid) || !strings.Contains(err.Error(), "the limit") {
		t.Errorf("past the limit: %v", err)
	}
}

func TestTheCallersErrorStopsTheReading(t *testing.T) {
	full, calls := errors.New("full"), 0
	account, err := ReadReports(strings.NewReader(items(soundItem, soundItem)), table.NoLimit, func(Report) error {
		calls++
		return full
	})
	if !errors.Is(err, full) || errors.Is(err, michord.ErrInvalid) || calls != 1 || account.Accepted != 0 {
		t.Errorf("got %+v, %v, after %d calls", account, err, calls)
	}
}

func TestBothVersionsGiveTheSameReading(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		address := fmt.Sprintf("%012X", rapid.Int64Range(1, 1<<48-2).Draw(t, "address"))
		want := placelab.Reading{
			Beacon:   placelab.ID("wifi:" + strings.ToLower(address)),
			At:       michord.Location{Lat: rapid.Float64Range(-90, 90).Draw(t, "lat"), Lon: rapid.Float64Range(-180, -1e-9).Draw(t, "lon")},
			Accuracy: rapid.Float64Range(0, placelab.WorstAccuracy).Draw(t, "accuracy"),
			Signal:   rapid.IntRange(-160, 0).Draw(t, "signal"),
			Time:     time.UnixMilli(rapid.Int64Range(1e12, 3e12).Draw(t, "time")).UTC(),
		}
		body := items(
			fmt.Sprintf(`{"timestamp": %d, "position": {"latitude": %v, "longitude": %v, "accuracy": %v}, "wifiAccessPoints": [{"macAddress": %q, "signalStrength": %d}]}`,
				want.Time.UnixMilli(), want.At.Lat, want.At.Lon, want.Accuracy, address, want.Signal),
			fmt.Sprintf(`{"time": %q, "lat": %v, "lon": %v, "accuracy": %v, "wifi": [{"key": %q, "signal": %d}]}`,
				want.Time.Format(time.RFC3339Nano), want.At.Lat, want.At.Lon, want.Accuracy, address, want.Signal))
		if got, _, err := reportsIn(strings.NewReader(body)); err != nil || !slices.Equal(got, []placelab.Reading{want, want}) {
			t.Fatalf("%s gave %v, %v", body, got, err)
		}
	})
}

func FuzzReadReports(f *testing.F) {
	for _, tt := range submitTests {
		f.Add(tt.body)
	}
	f.Fuzz(func(t *testing.T, body string) {
		readings, account, err := reportsIn(strings.NewReader(body))
		if err != nil && !errors.Is(err, michord.ErrInvalid) || account.Accepted != len(readings) {
			t.Fatalf("got %+v, %v, after %d readings", account, err, len(readings))
		}
		for _, r := range readings {
			if _, err := placelab.ParseID(string(r.Beacon)); err != nil || CheckFix(r.At, r.Accuracy) != "" || r.Accuracy < 0 || r.Surveyed {
				t.Fatalf("yielded %+v", r)
			}
		}
	})
}
