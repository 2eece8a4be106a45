package state_test

import (
	"reflect"
	"testing"

	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/pointers/internal/statetest"
)

func TestHandoverStepsAppliedAgainChangeNothing(t *testing.T) {
	from, to, steps := statetest.TwoArcs(t)
	for i, step := range steps {
		if !statetest.Takes(t, to, step) {
			t.Fatalf("step %d was refused", i)
		}
		a, rows := to.Arc, statetest.RowsOf(t, &to.Rows, state.WholeRing, state.PageRows)
		for j, again := range steps[:i+1] {
			if statetest.Takes(t, to, again); !reflect.DeepEqual(to.Arc, a) || !reflect.DeepEqual(statetest.RowsOf(t, &to.Rows, state.WholeRing, state.PageRows), rows) {
				t.Fatalf("step %d, after step %d, changed %+v to %+v, or its rows", j, i, a, to.Arc)
			}
		}
	}
	if a := to.Arc; a.Span != statetest.NewSpan(200, 200) || a.Previous != a.Group || a.Generation != 52 || a.Version != 8 || a.Incoming != nil {
		t.Errorf("the receiver ends as %+v", a)
	}
	if got, want := statetest.RowsOf(t, &to.Rows, state.WholeRing, 1), statetest.RowsOf(t, &from.Rows, state.WholeRing, 1); !reflect.DeepEqual(got, want) {
		t.Errorf("got the rows %q, want %q", got, want)
	}
}

func TestHandoverThatMissedAStepNeverExtends(t *testing.T) {
	_, to, steps := statetest.TwoArcs(t)
	rival := steps[0]
	rival.Attempt++
	// The late copy of Begin empties the segment, under the same attempt.
	for _, step := range []state.HandoverStep{steps[0], steps[1], rival, steps[0]} {
		statetest.Takes(t, to, step)
	}
	if statetest.Takes(t, to, steps[2]) || statetest.Takes(t, to, steps[3]) {
		t.Errorf("it went on without its first rows, to %+v", to.Arc)
	}
}

// A leader that was paused may offer a span that has since been split, and
// partly merged into the receiver.
func TestOfferOfTheReceiversOwnSpanIsRefused(t *testing.T) {
	_, to, steps := statetest.TwoArcs(t)
	key := statetest.KeyIn(statetest.NewSpan(150, 200), 0)
	statetest.MustApply(t, to, state.Command{Write: statetest.PutOf(key, "kept")})
	steps[0].Begin.Span = statetest.NewSpan(150, 100)
	if statetest.Takes(t, to, steps[0]) {
		t.Error("the offer was taken")
	}
	statetest.MustApply(t, to, state.Command{ArcChange: &state.ArcChange{Revision: to.Arc.Revision, AbortIncoming: true}})
	statetest.FlushRows(t, &to.Rows)
	if entries, _, err := to.Entries(state.PointerRows, state.PointerRows.PrefixEnd(), 9); err != nil || len(entries) != 1 {
		t.Errorf("the receiver is left with %v, %v", entries, err)
	}
}

func TestHandoverCannotWriteOutsideItsSpan(t *testing.T) {
	_, to, steps := statetest.TwoArcs(t)
	statetest.Takes(t, to, steps[0])
	for _, bad := range []state.RowKey{state.PointerRow(statetest.KeyIn(to.Arc.Span, 0)), "", "e1", "r", "x"} {
		steps[1].Rows = []state.Row{{Key: bad, Value: []byte{1}}}
		if statetest.Takes(t, to, steps[1]) {
			t.Errorf("the row %q was taken", bad)
		}
	}
}

// A member that catches up applies a split, and the start of the new arc's
// hand-over back, before it writes either.
func TestSplitOffRowsSurviveAHandoverInTheSameBatch(t *testing.T) {
	m, key := statetest.NewMachine(statetest.OpenDB(t), state.Arc{Group: 1, Previous: 1}), statetest.KeyIn(statetest.NewSpan(0, 100), 0)
	statetest.MustApply(t, m, state.Command{Write: statetest.PutOf(key, "acknowledged")})
	rows := statetest.RowsOf(t, &m.Rows, state.WholeRing, state.PageRows)
	statetest.MustApply(t, m, state.Command{ArcChange: &state.ArcChange{Split: &state.Split{At: statetest.IDAt(100), Child: 2}}})
	if !statetest.Takes(t, m, state.HandoverStep{Begin: &m.Children[0].Arc}) || !statetest.Takes(t, m, state.HandoverStep{Number: 1, Rows: rows}) {
		t.Fatal("the hand-over was refused")
	}
	if r, err := takeChildren(t, m)[0].Record(key); r == nil {
		t.Errorf("the new arc, which may have to start its hand-over again, has lost %q: %v", key, err)
	}
}
