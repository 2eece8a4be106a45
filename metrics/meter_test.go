package metrics

import (
	"errors"
	"fmt"
	"log/slog"
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/michord/michord/internal/disk"

	"github.com/michord/michord/internal/formats/nodespec"

	"github.com/michord/michord"
)

func newMeter() *Meter { return resumeMeter(Profile{}, history{}, time.Now()) }

func TestServedBytesLeaveTheWindow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMeter()
		for i, step := range []struct {
			wait  time.Duration
			serve int
			want  int64
		}{
			{0, 100, 100},
			{30 * time.Second, 20, 120},
			{30*time.Second - 1, 0, 120},
			{1, 3, 23},
			{30 * time.Second, 0, 3},
			{Window, 7, 7}, // in a slot that was used before
			{1000 * time.Hour, 0, 0},
		} {
			time.Sleep(step.wait)
			if step.serve > 0 {
				m.CountServed(step.serve)
			}
			if got := m.Report(Usage{}).Served; got != step.want {
				t.Errorf("step %d: served %d bytes, want %d", i, got, step.want)
			}
		}
	})
}

func TestLoadIsAShareOfBandwidth(t *testing.T) {
	for declared, actual := range map[int64]int{1000: 1000, 0: nodespec.DefaultBandwidth} {
		synctest.Test(t, func(t *testing.T) {
			m := resumeMeter(Profile{Bandwidth: declared}, history{}, time.Now())
			for second := range 180 {
				m.CountServed(actual / 2)
				// The newest slot is only partly over.
				if load := m.Report(Usage{}).Load(); second >= 60 && (load > 0.5 || load < 0.5*(slots-1)/slots) {
					t.Fatalf("at half of %d bytes a second, the load after %d s is %v", actual, second, load)
				}
				time.Sleep(time.Second)
			}
		})
	}
	if load := (Report{}).Load(); load != 0 {
		t.Errorf("an empty report has the load %v", load)
	}
}

func TestReaderRTTIsAMovingAverage(t *testing.T) {
	const near = 10 * time.Millisecond
	m := newMeter()
	for reads := range 100 {
		want := near + time.Duration(float64(initialReaderRTT-near)*math.Pow(0.9, float64(reads)))
		if got := m.Report(Usage{}).ReaderRTT; (got - want).Abs() > time.Microsecond {
			t.Fatalf("after %d reads the average is %v, want %v", reads, got, want)
		}
		m.RecordReaderRTT(near)
	}
}

func TestSetLeavesEarlierReportsAlone(t *testing.T) {
	m := newMeter()
	var reports []Report
	for value := range 3 {
		if err := m.SetCustom("price", float64(value)); err != nil {
			t.Fatal(err)
		}
		reports = append(reports, m.Report(Usage{}))
	}
	for value, r := range reports {
		if got := r.Custom["price"]; got != float64(value) {
			t.Errorf("report %d has the price %v", value, got)
		}
	}
}

func TestRefusedSetChangesNothing(t *testing.T) {
	m := newMeter()
	for i := range nodespec.MaxLabels {
		if err := m.SetCustom(fmt.Sprint("m", i), 1); err != nil {
			t.Fatal(err)
		}
	}
	for name, value := range map[string]float64{"m0": math.NaN(), "m1": math.Inf(-1), "one too many": 1} {
		if err := m.SetCustom(name, value); !errors.Is(err, michord.ErrInvalid) {
			t.Errorf("setting %s to %v: %v", name, value, err)
		}
	}
	if custom := m.Report(Usage{}).Custom; len(custom) != nodespec.MaxLabels || custom["m0"] != 1 || custom["m1"] != 1 {
		t.Errorf("the metrics are now %v", custom)
	}
	if err := m.SetCustom("m0", 2); err != nil {
		t.Errorf("changing a metric at the limit: %v", err)
	}
}

func TestProfileIsCopied(t *testing.T) {
	declared := Profile{Tags: map[string]string{"disk": "ssd"}, Location: &michord.Location{Lat: 1}}
	m := resumeMeter(declared, history{}, time.Now())
	declared.Tags["disk"], declared.Location.Lat = "tape", 2
	if got := m.Report(Usage{}).Profile; got.Tags["disk"] != "ssd" || got.Location.Lat != 1 {
		t.Errorf("the caller's changes reached the report: %v at %v", got.Tags, *got.Location)
	}
}

func openMeter(t *testing.T, dir string, paperSmoothing bool) (m *Meter, stop func()) {
	t.Helper()
	db, err := disk.Open(dir, nil, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	if m, err = NewMeter(MeterConfig{DB: db, Now: time.Now(), PaperSmoothing: paperSmoothing}); err != nil {
		t.Fatal(err)
	}
	return m, func() {
		if err := errors.Join(m.SaveUptime(), db.Close()); err != nil {
			t.Error(err)
		}
	}
}

func TestUptimeIsKeptInTheDatabase(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		first, stop := openMeter(t, dir, false)
		time.Sleep(time.Minute)
		before := first.Report(Usage{})
		stop()
		second, stop := openMeter(t, dir, false)
		defer stop()
		if after := second.Report(Usage{}); before.Restarted || !after.Restarted || math.Abs(after.Uptime-before.Uptime) > 0.01 {
			t.Errorf("the report was %+v before a restart, and %+v after it", before, after)
		}
	})
}

func TestPaperSmoothingFollowsTheLastReader(t *testing.T) {
	m, stop := openMeter(t, t.TempDir(), true)
	defer stop()
	m.RecordReaderRTT(0)
	if got, want := m.Report(Usage{}).ReaderRTT, initialReaderRTT/10; (got - want).Abs() > time.Microsecond {
		t.Errorf("the average is %v, want %v", got, want)
	}
}
