package migrate

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/michord/michord/metrics"
	"github.com/michord/michord/objects"
	"github.com/michord/michord/placer/internal/demand"
	"github.com/michord/michord/ring"
)

// crowd has readers whose identifiers begin with the group's number.
func crowd(group byte, readers int, each float64) readStats {
	a := readStats{}
	for i := range readers {
		a[ring.ID{group, byte(i), byte(i >> 8)}] = each
	}
	return a
}

func (a readStats) shareOf(group byte) (share float64) {
	for id, count := range a {
		if id[0] == group {
			share += count / a.total()
		}
	}
	return share
}

func TestReadStatsAddUpBusyHolders(t *testing.T) {
	a := readStats{}
	for range 10 {
		a.merge(crowd(1, 5, 200), time.Second)
		a.merge(crowd(2, 5, 200), time.Millisecond)
	}
	if share := a.shareOf(1); math.Abs(share-0.5) > 0.01 {
		t.Errorf("one of two equal holders has %.2f of the reads", share)
	}
	for range 3 * historySpan / time.Second {
		a.merge(crowd(2, 5, 200), time.Second)
	}
	if share := a.shareOf(1); share > 0.1 {
		t.Errorf("readers that left long ago have %.2f of the reads", share)
	}
}

func TestSeldomReadObjectKeepsItsReaders(t *testing.T) {
	a := crowd(1, 4, 10)
	if a.merge(crowd(2, 1, reportAfter), 24*time.Hour); a.shareOf(1) < 0.85 {
		t.Errorf("a few reads left the 40 before them %.2f of the reads", a.shareOf(1))
	}
}

func TestCrowdIsBoundedAndKeepsItsWeight(t *testing.T) {
	a := crowd(1, 10, 100)
	if a.merge(crowd(2, 1000, 1), 0); len(a) > 2*historyReads || math.Abs(a.shareOf(2)-0.5) > 0.12 {
		t.Errorf("of %d readers, a crowd that made half the reads has %.2f", len(a), a.shareOf(2))
	}
}

func TestReadCounterIsBounded(t *testing.T) {
	w := newReadCounter()
	if w.count(objects.Header{Key: "stays"}, ring.ID{}); w.byKey.Len() > 0 {
		t.Error("the readers of a body that does not follow them are counted")
	}
	for id := range crowd(1, 1000, 1) {
		w.count(objects.Header{Key: "k", TrackReads: true}, id)
	}
	if a := w.due["k"]; len(a) > 2*historyReads || math.Abs(a.total()-1000) > 100 {
		t.Errorf("1000 reads are counted as %.0f, by %d readers", a.total(), len(a))
	}
	for i := range (maxTracked + 10) * reportAfter {
		w.count(objects.Header{Key: fmt.Sprint(i / reportAfter), TrackReads: true}, ring.ID{})
	}
	if w.byKey.Len() != maxTracked || len(w.due) != maxTracked {
		t.Errorf("%d objects are tracked, and %d are due", w.byKey.Len(), len(w.due))
	}
}

func TestObjectThatKeepsMovingRestsLonger(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const copies = 3
		var o trackedObject
		for range 2 {
			moves := 0
			for began := time.Now(); time.Since(began) < time.Hour; time.Sleep(o.cooldown) {
				o.noteMove(copies)
				if moves++; moves <= 2*copies && o.cooldown != minCooldown || o.cooldown > maxCooldown {
					t.Fatalf("it rests for %v after move %d", o.cooldown, moves)
				}
			}
			if moves > 15 {
				t.Errorf("it moved %d times in an hour", moves)
			}
			time.Sleep(2 * time.Hour)
		}
	})
}

// at returns a node on a plane whose unit is a millisecond of RTT.
func at(name, zone string, x, y float64) (m ring.Member) {
	m.Peer.ID, m.Metrics.Profile.Zone = ring.KeyID(name), zone
	m.Metrics.Coordinate = metrics.Coordinate{int16(10 * x), int16(10 * y)}
	m.Metrics.Coordinate[len(m.Metrics.Coordinate)-1] = 1 // or it would be unknown
	return m
}

func TestSwapMustBeWorthItAndAllowed(t *testing.T) {
	d := demand.Of(slices.Values([]ring.Member{at("reader", "", 0, 0)}))
	for name, c := range map[string]struct {
		holders    []ring.Member
		in         ring.Member
		overloaded bool
		out        int // negative for no move
	}{
		"much nearer":         {holders: []ring.Member{at("a", "", 100, 0)}, in: at("in", "", 70, 0)},
		"by too small a part": {holders: []ring.Member{at("a", "", 100, 0)}, in: at("in", "", 80, 0), out: -1},
		"by too little time":  {holders: []ring.Member{at("a", "", 4, 0)}, in: at("in", "", 0, 0), out: -1},
		"overloaded":          {holders: []ring.Member{at("a", "", 100, 0)}, in: at("in", "", 0, 0), overloaded: true, out: -1},
		"in a holder's zone":  {holders: []ring.Member{at("a", "x", 200, 0), at("b", "y", 100, 0)}, in: at("in", "y", 0, 0), out: 1},
	} {
		s, worthwhile := bestSwap(d, c.holders, []Candidate{{Node: c.in.Node, Overloaded: c.overloaded}})
		if worthwhile != (c.out >= 0) || worthwhile && s.out != c.out {
			t.Errorf("%s: worthwhile is %v, in place of holder %d", name, worthwhile, s.out)
		}
	}
}
