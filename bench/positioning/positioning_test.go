package positioning

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/bench/internal/render"
	"github.com/michord/michord/bench/internal/render/rendertest"
	"github.com/michord/michord/internal/sphere"
	"github.com/michord/michord/placelab"
)

const metresInADegree = sphere.Radius * math.Pi / 180

// lapRows is a WiGLE file's rows for a drive east along the equator, some metres
// to the north of it, across the antimeridian. It has 40 stops, each with two
// networks of its own.
func lapRows(hour int, north float64) (rows []string) {
	for stop := range 40 {
		when := time.Date(2024, 5, 1, hour, stop, 0, 0, time.UTC).Format(time.DateTime)
		for network := range 2 {
			rows = append(rows, fmt.Sprintf("02:00:00:00:%02x:%02x,net,%s,-70,%.8f,%.8f,WIFI",
				stop, network, when, north/metresInADegree, math.Remainder(179.98+float64(stop)/1000, 360)))
		}
	}
	return rows
}

func traceOf(t *testing.T, name string, rows ...[]string) Trace {
	t.Helper()
	text := "MAC,SSID,FirstSeen,RSSI,CurrentLatitude,CurrentLongitude,Type\n" + strings.Join(slices.Concat(rows...), "\n") + "\n"
	trace, err := ReadTrace(name, strings.NewReader(text))
	if err != nil {
		t.Fatal(err)
	}
	return trace
}

func mustRun(t *testing.T, opts Options) Report {
	t.Helper()
	report, err := Run(t.Context(), opts)
	if err != nil {
		t.Fatal(err)
	}
	return report
}

// Any reading of the second lap among those learnt would bring the error under 30 m.
func TestPositioningLearnsNothingFromItsTest(t *testing.T) {
	first, second := lapRows(1, 0), lapRows(2, 30)
	var byNetwork []string
	for i := 0; i < len(first); i += 2 {
		byNetwork = slices.Concat(byNetwork, first[i:i+2], second[i:i+2])
	}
	for name, opts := range map[string]Options{
		"one trace":         {Traces: []Trace{traceOf(t, "a", first, second)}},
		"not in time order": {Traces: []Trace{traceOf(t, "a", byNetwork)}},
		"three traces":      {Traces: []Trace{traceOf(t, "a", first[:30]), traceOf(t, "b", first[30:]), traceOf(t, "c", second)}},
		"a held trace":      {Traces: []Trace{traceOf(t, "a", first)}, Test: []Trace{traceOf(t, "b", second)}},
		"overlapping":       {Traces: []Trace{traceOf(t, "a", first), traceOf(t, "b", first, second)}},
	} {
		opts.Quick = true
		r := mustRun(t, opts)
		if r.TrainScans != 40 || r.Heard != 40 || r.TestScans != 40+r.Repeated || r.Beacons != 80 || len(r.Rows) != 4 {
			t.Errorf("%s: %s", name, r.headline())
		}
		for _, row := range r.Rows {
			if math.Abs(row.MedianM-30) > 0.1 || math.Abs(row.P90M-30) > 0.1 || row.Located != 40 || row.LocatedShare != 1 || row.WithinRadius != 1 {
				t.Errorf("%s: %+v", name, row)
			}
		}
	}
}

func TestPositioningCountsItsMisses(t *testing.T) {
	near, far := lapRows(2, 10), lapRows(2, 900)
	r := mustRun(t, Options{
		Traces: []Trace{traceOf(t, "a", lapRows(1, 0)[:40])}, Test: []Trace{traceOf(t, "b", near[:30], far[30:])}, Quick: true,
	})
	rendertest.WantRows(t, r.tables()[0], fmt.Sprintf("robust|10.0|1.00|900.0|1.00|20|50.0%%|75.0%%|%.0f", r.Rows[3].MedianRadiusM))
}

func TestPositioningLosesBeaconsBySeed(t *testing.T) {
	opts := Options{Traces: []Trace{traceOf(t, "a", lapRows(1, 0), lapRows(2, 30))}, Seed: 1}
	r := mustRun(t, opts)
	for _, row := range r.Losses {
		// A scan needs both of its networks.
		robust, _ := r.row("robust", row.LostPercent)
		if want := math.Pow(1-float64(row.LostPercent)/100, 2); math.Abs(row.LocatedShare-want) > 0.03 || row.Located != robust.Located {
			t.Errorf("%s with %d%% lost locates %.2f, want %.2f and as many as robust", row.Method, row.LostPercent, row.LocatedShare, want)
		}
	}
	if len(r.Losses) != 40 || !reflect.DeepEqual(mustRun(t, opts), r) {
		t.Errorf("%d rows, which a second run should repeat", len(r.Losses))
	}
	if opts.Seed++; reflect.DeepEqual(mustRun(t, opts).Losses, r.Losses) {
		t.Error("another seed loses the same beacons")
	}
}

func TestThePlainMeanCountsEveryFix(t *testing.T) {
	west, east := placelab.Reading{At: michord.Location{Lon: 179.999}}, placelab.Reading{At: michord.Location{Lon: -179.998}, Signal: -30}
	if b := plainMean("", []placelab.Reading{west, west, east}); sphere.Metres(b.Location, michord.Location{Lon: 180}) > 0.01 {
		t.Errorf("got %+v", b)
	}
}

func TestThePositioningPageDrawsWhatWasLocated(t *testing.T) {
	r := mustRun(t, Options{Traces: []Trace{traceOf(t, "<img>", lapRows(1, 0)[:2], lapRows(2, 30)[:2])}, Quick: true})
	rendertest.WantRows(t, r.tables()[1], "40%|30.0|30.0|30.0|1|100.0%|100.0%", "50%|-|-|-|0|0.0%|-")
	var page strings.Builder
	if err := r.WriteHTML(&page); err != nil {
		t.Fatal(err)
	}
	text := rendertest.SelfContained(t, page.String())
	if strings.Count(text, "<svg") != 4 || !strings.Contains(text, "Figure 14.") || !strings.Contains(text, "30% lost: median 30.0 m") || strings.Contains(text, "70% lost:") {
		t.Errorf("the page is %s", text)
	}
}

func TestPositioningSaysWhyItCannotMeasure(t *testing.T) {
	lap := traceOf(t, "a", lapRows(1, 0))
	surveyed, err := ReadTrace("b", strings.NewReader("bssid,lat,lon\n02:00:00:00:00:00,1,2\n"))
	if err != nil {
		t.Fatal(err)
	}
	for says, opts := range map[string]Options{
		"no readings":      {},
		"the same streets": {Traces: []Trace{lap}, Quick: true},
		"different traces": {Traces: []Trace{lap, lap}},
		"known positions":  {Traces: []Trace{lap, surveyed}},
	} {
		if _, err := Run(t.Context(), opts); !errors.Is(err, michord.ErrInvalid) || !strings.Contains(err.Error(), says) {
			t.Errorf("want %q, got %v", says, err)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	if _, err := Run(ctx, Options{Traces: []Trace{lap}, Progress: func(int, int) { cancel() }}); !errors.Is(err, context.Canceled) {
		t.Errorf("once cancelled: %v", err)
	}
	cancel()
}

func publicTraces(t *testing.T, pattern string) (traces []Trace) {
	t.Helper()
	folder := os.Getenv("MICHORD_TESTDATA")
	if folder == "" {
		t.Skip("MICHORD_TESTDATA does not name the folder of public data")
	}
	paths, _ := filepath.Glob(filepath.Join(folder, "beacons", pattern))
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		trace, err := ReadTrace(filepath.Base(path), strings.NewReader(string(text)))
		if err != nil {
			t.Fatal(err)
		}
		traces = append(traces, trace)
	}
	return traces
}

// wantRobust checks that the default method's error is at most a share of the plain
// centroid's, and that its stated radius is honest.
func wantRobust(t *testing.T, r Report, share float64) {
	t.Helper()
	plain, _ := r.row(plainCentroid, 0)
	robust, _ := r.row("robust", 0)
	if robust.MedianM > share*plain.MedianM || robust.P90M > share*plain.P90M || robust.Located < plain.Located ||
		robust.WithinRadius < 0.90 || robust.WithinRadius > 0.99 {
		t.Errorf("%s: %v", r.headline(), r.tables()[0].Rows)
	}
}

func TestPositioningInSeattle(t *testing.T) {
	r := mustRun(t, Options{Traces: publicTraces(t, "placelab-seattle.log"), Quick: true})
	// These were worked out by another program.
	if plain := r.Rows[0]; render.Decimal(plain.MedianM) != "32.0" || render.Decimal(plain.P90M) != "111.7" || plain.Located != 612 {
		t.Errorf("the baseline is %v", r.tables()[0].Rows[0])
	}
	wantRobust(t, r, 0.95)
}

func TestPositioningAcrossTwoPhones(t *testing.T) {
	a, b := publicTraces(t, "wigle-campus/phone-a-*"), publicTraces(t, "wigle-campus/phone-b-*")
	wantRobust(t, mustRun(t, Options{Traces: a, Test: b, Quick: true}), 1)
	wantRobust(t, mustRun(t, Options{Traces: b, Test: a, Quick: true}), 1)
}
