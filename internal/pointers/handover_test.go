package pointers

import (
	"reflect"
	"testing"
)

// twoArcs returns a frozen arc with two keys, the arc after it, and the steps
// that hand one over to the other.
func twoArcs(t *testing.T) (from, to *machine, steps []handover) {
	db := openDB(t)
	from = newMachine(db, arc{Group: 1, Before: 2, Span: span(200, 100), Generation: 50, Version: 7})
	to = newMachine(db, arc{Group: 2, Before: 1, Span: span(100, 200)})
	for i, body := range []string{"one", "two"} {
		mustApply(t, from, command{Write: putOf(keyIn(from.arc.Span, i), body)})
	}
	mustApply(t, from, command{Reshape: &reshape{Freeze: true}})
	cells := rowsOf(t, &from.shelves, from.arc.Span, pageRows)
	steps = []handover{{Begin: &from.arc}, {Cells: cells[:1]}, {Cells: cells[1:]}, {Extend: &from.arc}}
	for i := range steps {
		steps[i].Attempt, steps[i].Step = 1, uint64(i)
	}
	return from, to, steps
}

func takes(t *testing.T, m *machine, h handover) bool {
	t.Helper()
	return mustApply(t, m, command{Handover: &h}).Result == done
}

func TestHandoverStepsAppliedAgainChangeNothing(t *testing.T) {
	from, to, steps := twoArcs(t)
	for i, step := range steps {
		if !takes(t, to, step) {
			t.Fatalf("step %d was refused", i)
		}
		a, rows := to.arc, rowsOf(t, &to.shelves, wholeRing, pageRows)
		for j, again := range steps[:i+1] {
			if takes(t, to, again); !reflect.DeepEqual(to.arc, a) || !reflect.DeepEqual(rowsOf(t, &to.shelves, wholeRing, pageRows), rows) {
				t.Fatalf("step %d, after step %d, changed %+v to %+v, or its rows", j, i, a, to.arc)
			}
		}
	}
	if a := to.arc; a.Span != span(200, 200) || a.Before != a.Group || a.Generation != 52 || a.Version != 8 || a.Incoming != nil {
		t.Errorf("the receiver ends as %+v", a)
	}
	if got, want := rowsOf(t, &to.shelves, wholeRing, 1), rowsOf(t, &from.shelves, wholeRing, 1); !reflect.DeepEqual(got, want) {
		t.Errorf("got the rows %q, want %q", got, want)
	}
}

func TestHandoverThatMissedAStepNeverExtends(t *testing.T) {
	_, to, steps := twoArcs(t)
	rival := steps[0]
	rival.Attempt++
	// The late copy of Begin empties the shelf, under the same attempt.
	for _, step := range []handover{steps[0], steps[1], rival, steps[0]} {
		takes(t, to, step)
	}
	if takes(t, to, steps[2]) || takes(t, to, steps[3]) {
		t.Errorf("it went on without its first rows, to %+v", to.arc)
	}
}

// A leader that was paused may offer a span that has since been split, and
// partly merged into the receiver.
func TestOfferOfTheReceiversOwnPlacesIsRefused(t *testing.T) {
	_, to, steps := twoArcs(t)
	key := keyIn(span(150, 200), 0)
	mustApply(t, to, command{Write: putOf(key, "kept")})
	steps[0].Begin.Span = span(150, 100)
	if takes(t, to, steps[0]) {
		t.Error("the offer was taken")
	}
	mustApply(t, to, command{Reshape: &reshape{Revision: to.arc.Revision, Abandon: true}})
	flush(t, &to.shelves)
	if entries, _, err := to.entries(pointerRows, pointerRows.beyond(), 9); err != nil || len(entries) != 1 {
		t.Errorf("the receiver is left with %v, %v", entries, err)
	}
}

func TestHandoverCannotWriteOutsideItsSpan(t *testing.T) {
	_, to, steps := twoArcs(t)
	takes(t, to, steps[0])
	for _, bad := range []row{pointerRow(keyIn(to.arc.Span, 0)), "", "e1", "r", "x"} {
		steps[1].Cells = []cell{{Row: bad, Value: []byte{1}}}
		if takes(t, to, steps[1]) {
			t.Errorf("the row %q was taken", bad)
		}
	}
}

// A member that catches up applies a split, and the start of the new arc's
// hand-over back, before it writes either.
func TestSplitOffRowsSurviveAHandoverInTheSameBatch(t *testing.T) {
	m, key := newMachine(openDB(t), arc{Group: 1, Before: 1}), keyIn(span(0, 100), 0)
	mustApply(t, m, command{Write: putOf(key, "acknowledged")})
	cells := rowsOf(t, &m.shelves, wholeRing, pageRows)
	mustApply(t, m, command{Reshape: &reshape{Split: &split{At: at(100), Child: 2}}})
	if !takes(t, m, handover{Begin: &m.children[0].arc}) || !takes(t, m, handover{Step: 1, Cells: cells}) {
		t.Fatal("the hand-over was refused")
	}
	if r, err := bear(t, m)[0].record(key); r == nil {
		t.Errorf("the new arc, which may have to start its hand-over again, has lost %q: %v", key, err)
	}
}
