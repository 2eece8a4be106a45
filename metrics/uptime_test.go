package metrics

import (
	"math"
	"testing"
	"testing/synctest"
	"time"
)

const day = 24 * time.Hour

// uptimeAfter runs a node that is up and down in turn for these times.
func uptimeAfter(t *testing.T, times ...time.Duration) (uptime float64) {
	synctest.Test(t, func(*testing.T) {
		var kept history
		for i, d := range times {
			if i%2 == 1 {
				time.Sleep(d)
				continue
			}
			m := resumeMeter(Profile{}, kept, time.Now())
			time.Sleep(d)
			kept, uptime = m.history(), m.Report(Usage{}).Uptime
		}
	})
	return uptime
}

func TestUptimeAcrossRestarts(t *testing.T) {
	for _, c := range []struct {
		name  string
		times []time.Duration
		want  float64
	}{
		{"just started", []time.Duration{0}, 0},
		{"up for a minute", []time.Duration{time.Minute}, 0.5},
		{"up for a day", []time.Duration{day}, 0.999},
		{"restarted at once", []time.Duration{day, 0, 0}, 0.999},
		{"down for one hour in three", []time.Duration{time.Hour, time.Hour, time.Hour}, 0.663},
		{"down for the last week", []time.Duration{100 * day, 7 * day, 0}, 1 / math.E},
		{"down for a week, long ago", []time.Duration{100 * day, 7 * day, 60 * day}, 1},
	} {
		if got := uptimeAfter(t, c.times...); math.Abs(got-c.want) > 0.001 {
			t.Errorf("%s: the uptime is %.4f, want %.3f", c.name, got, c.want)
		}
	}
}

func TestNewcomerDoesNotOutrankALongRecord(t *testing.T) {
	if newcomer, veteran := uptimeAfter(t, time.Hour), uptimeAfter(t, 30*day, 10*time.Minute, time.Hour); newcomer >= veteran {
		t.Errorf("an hour without a fault gives %v, and a month with one gives %v", newcomer, veteran)
	}
}

func TestClockSetBackLeavesUptimeAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMeter()
		time.Sleep(time.Hour)
		again := resumeMeter(Profile{}, m.history(), time.Now().Add(-30*day))
		if got, want := again.Report(Usage{}).Uptime, m.Report(Usage{}).Uptime; got != want {
			t.Errorf("the uptime is %v, want %v", got, want)
		}
	})
}

func TestRestartIsAdvertisedForAWhile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		first := newMeter()
		second := resumeMeter(Profile{}, first.history(), time.Now())
		if a, b := first.Report(Usage{}).Restarted, second.Report(Usage{}).Restarted; a || !b {
			t.Errorf("Restarted is %v in the first run and %v in the second", a, b)
		}
		time.Sleep(restartedFor)
		if second.Report(Usage{}).Restarted {
			t.Errorf("the restart is still advertised after %v", restartedFor)
		}
	})
}
