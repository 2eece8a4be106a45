package subscription_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/pointers/internal/statetest"
	. "github.com/michord/michord/pointers/internal/subscription"
)

func (w *world) watch(since int64) Update {
	n := w.nodes[0]
	statetest.NoError(w.t, w.table.Open(n.id, Open{Session: rand.Uint64(), Watch: &Filter{Key: "w/", Prefix: true}, Since: since}, w.applied))
	w.flush()
	return n.updates[len(n.updates)-1]
}

func TestResumedWatchGetsTheLatestStateOrAReset(t *testing.T) {
	runWorld(t, 1, func(w *world) {
		w.put("w/before")
		since := w.watch(0).Position
		w.elect()
		for _, key := range []string{"w/a", "w/b", "other", "w/a"} {
			w.put(key)
		}
		w.commit(w.begin("w/b", func(write *state.Write) { write.Put = nil }))
		u := w.watch(since)
		if len(u.Events) != 2 || u.Opened.Reset || u.Events[0].Key != "w/a" || u.Events[0].Deleted || u.Events[1].Key != "w/b" || !u.Events[1].Deleted {
			t.Errorf("it gets %+v", u)
		}
		if again := w.watch(u.Position); len(again.Events) > 0 || again.Opened.Reset {
			t.Errorf("from the new position it gets %+v", again)
		}
		for i := range 1100 {
			w.put(fmt.Sprintf("%01000d", i))
		}
		if late := w.watch(u.Position); !late.Opened.Reset {
			t.Errorf("from before the history it gets %+v", late)
		}
	})
}

func TestWatchThatDoesNotAcknowledgeIsEndedAtItsLastEvent(t *testing.T) {
	runWorld(t, 1, func(w *world) {
		w.watch(0)
		for i := range 400 {
			if w.put(fmt.Sprintf("w/%01000d", i)) > 0 {
				t.Fatal("a write waited")
			}
		}
		updates := w.nodes[0].updates
		last := updates[len(updates)-1]
		if sent := len(updates) - 2; !last.Ended || sent > 300 || sent+len(w.watch(last.Position).Events) != 400 {
			t.Errorf("after %d events it was sent %+v", sent, last)
		}
	})
}

func TestPositionsAgreeWithAnArray(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	positions, model := NewPositions(0), [32]int64{}
	for step := range int64(2000) {
		span := statetest.NewSpan(byte(rng.IntN(len(model))), byte(rng.IntN(len(model))))
		to, lowest := step-rng.Int64N(20), int64(math.MaxInt64)
		for i := range model {
			if span.Contains(statetest.IDAt(byte(i))) {
				lowest, model[i] = min(lowest, model[i]), max(model[i], to)
			}
		}
		if got := positions.Lowest(span); got != lowest {
			t.Fatalf("the lowest in %v is %d, want %d", span, got, lowest)
		}
		if positions.Advance(span, to); step%3 == 0 {
			positions.Compact()
		}
		for i, want := range model {
			if got := positions.At(statetest.IDAt(byte(i))); got != want {
				t.Fatalf("at %d it is %d, want %d", i, got, want)
			}
		}
	}
}
