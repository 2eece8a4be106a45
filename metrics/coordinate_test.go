package metrics

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func TestCoordinatesConvergeOnAPlane(t *testing.T) {
	const nodes, rounds = 40, 150
	random := rand.New(rand.NewPCG(1, 2))
	type site struct{ x, y, access float64 } // in milliseconds
	sites, meters := make([]site, nodes), make([]*Meter, nodes)
	for i := range sites {
		sites[i], meters[i] = site{200 * random.Float64(), 100 * random.Float64(), 10 * random.Float64()}, newMeter()
	}
	rtt := func(i, j int) time.Duration {
		a, b := sites[i], sites[j]
		return time.Duration((math.Hypot(a.x-b.x, a.y-b.y) + a.access + b.access) * float64(time.Millisecond))
	}
	for range rounds {
		for i, m := range meters {
			j := (i + 1 + random.IntN(nodes-1)) % nodes
			m.ObserveRTT(rtt(i, j), meters[j].Coordinate())
		}
	}
	var errs []float64
	for i := range nodes {
		for j := range i {
			errs = append(errs, math.Abs(float64(meters[i].Coordinate().RTT(meters[j].Coordinate()))/float64(rtt(i, j))-1))
		}
	}
	slices.Sort(errs)
	if median, p90 := errs[len(errs)/2], errs[len(errs)*9/10]; median > 0.08 || p90 > 0.25 {
		t.Errorf("the relative error has a median of %.3f, and a 90th percentile of %.3f", median, p90)
	}
}

func TestCoordinateIsKnownFromTheFirstPlausibleSample(t *testing.T) {
	m := newMeter()
	if m.ObserveRTT(time.Minute, Coordinate{}); m.Coordinate().Known() {
		t.Errorf("a stall of a minute gave the coordinate %v", m.Coordinate())
	}
	if m.ObserveRTT(0, Coordinate{}); !m.Coordinate().Known() || m.Report(Usage{}).Coordinate != m.Coordinate() {
		t.Errorf("the coordinate is %v, and the report has %v", m.Coordinate(), m.Report(Usage{}).Coordinate)
	}
}

func TestExtremeCoordinatesPredictAnRTT(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	extremes := []int16{math.MinInt16, -1, 0, 1, math.MaxInt16}
	m := newMeter()
	for range 1000 {
		var other Coordinate
		for i := range other {
			other[i] = extremes[random.IntN(len(extremes))]
		}
		m.ObserveRTT(50*time.Millisecond, other)
		if own := m.Coordinate(); own.RTT(other) < 0 || own.RTT(other) > time.Minute || own.RTT(other) != other.RTT(own) {
			t.Fatalf("from %v to %v is %v, and back is %v", own, other, own.RTT(other), other.RTT(own))
		}
	}
}

func TestIssuedReadsLeaveTheWindowAndAnsweredOnesStay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMeter()
		m.CountIssued()
		m.CountAnswered()
		time.Sleep(Window / 2)
		m.CountIssued()
		for _, issued := range []int64{2, 1, 0} {
			if r := m.Report(Usage{}); r.Issued != issued || r.Answered != 1 {
				t.Errorf("%d issued and %d answered, want %d and 1", r.Issued, r.Answered, issued)
			}
			time.Sleep(Window / 2)
		}
	})
}
