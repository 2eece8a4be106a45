package placer

import (
	"fmt"
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/michord/michord/objects"
	"github.com/michord/michord/ring"
)

// crowd has readers whose identifiers begin with the group's number.
func crowd(group byte, readers int, each float64) audience {
	a := audience{}
	for i := range readers {
		a[ring.ID{group, byte(i), byte(i >> 8)}] = each
	}
	return a
}

func (a audience) shareOf(group byte) (share float64) {
	for id, count := range a {
		if id[0] == group {
			share += count / a.total()
		}
	}
	return share
}

func TestAudienceAddsUpBusyHolders(t *testing.T) {
	a := audience{}
	for range 10 {
		a.absorb(crowd(1, 5, 200), time.Second)
		a.absorb(crowd(2, 5, 200), time.Millisecond)
	}
	if share := a.shareOf(1); math.Abs(share-0.5) > 0.01 {
		t.Errorf("one of two equal holders has %.2f of the audience", share)
	}
	for range 3 * memorySpan / time.Second {
		a.absorb(crowd(2, 5, 200), time.Second)
	}
	if share := a.shareOf(1); share > 0.1 {
		t.Errorf("readers that left long ago have %.2f of the audience", share)
	}
}

func TestSeldomReadObjectKeepsItsAudience(t *testing.T) {
	a := crowd(1, 4, 10)
	if a.absorb(crowd(2, 1, reportAfter), 24*time.Hour); a.shareOf(1) < 0.85 {
		t.Errorf("a few reads left the 40 before them %.2f of the audience", a.shareOf(1))
	}
}

func TestCrowdIsBoundedAndKeepsItsWeight(t *testing.T) {
	a := crowd(1, 10, 100)
	if a.absorb(crowd(2, 1000, 1), 0); len(a) > 2*memory || math.Abs(a.shareOf(2)-0.5) > 0.12 {
		t.Errorf("of %d readers, a crowd that made half the reads has %.2f", len(a), a.shareOf(2))
	}
}

func TestWitnessIsBounded(t *testing.T) {
	var w witness
	w.init()
	if w.count(objects.Header{Key: "stays"}, ring.ID{}); w.byKey.Len() > 0 {
		t.Error("the readers of a body that does not follow them are counted")
	}
	for id := range crowd(1, 1000, 1) {
		w.count(objects.Header{Key: "k", TrackReads: true}, id)
	}
	if a := w.due["k"]; len(a) > 2*memory || math.Abs(a.total()-1000) > 100 {
		t.Errorf("1000 reads are counted as %.0f, by %d readers", a.total(), len(a))
	}
	for i := range (maxAudiences + 10) * reportAfter {
		w.count(objects.Header{Key: fmt.Sprint(i / reportAfter), TrackReads: true}, ring.ID{})
	}
	if w.byKey.Len() != maxAudiences || len(w.due) != maxAudiences {
		t.Errorf("%d audiences are kept, and %d are due", w.byKey.Len(), len(w.due))
	}
}

func TestObjectThatKeepsMovingRestsLonger(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const copies = 3
		var o following
		for range 2 {
			moves := 0
			for began := time.Now(); time.Since(began) < time.Hour; time.Sleep(o.rest) {
				o.noteMove(copies)
				if moves++; moves <= 2*copies && o.rest != restAfterMove || o.rest > longestRest {
					t.Fatalf("it rests for %v after move %d", o.rest, moves)
				}
			}
			if moves > 15 {
				t.Errorf("it moved %d times in an hour", moves)
			}
			time.Sleep(2 * time.Hour)
		}
	})
}
