package repair

import (
	"testing"
	"time"

	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// noRequirements is a Selector for tests that only count.
type noRequirements struct{ Selector }

func (noRequirements) Requirements(*pointers.Record) Requirements { return nil }

func newTestRepairer() *Repairer {
	return newRepairer(Config{RepairAfter: time.Minute, Selector: noRequirements{}})
}

func member(name string) (m ring.Member) {
	m.Name, m.Peer.ID = name, ring.KeyID(name)
	return m
}

// A scan looks its holders up, waits on the network, and only then takes its
// notes. A write may see the same holder meanwhile, in a later state.
func TestHolderSeenInTwoStatesCallsForAnotherScan(t *testing.T) {
	r := newTestRepairer()
	absent := member("n1")
	absent.Incarnation, absent.Lost = 1, true
	back := absent
	back.Incarnation, back.Lost = 2, false

	r.addRecord(pointers.Record{}, []ring.Member{back})
	current := holderState{serving, 2}
	if got := r.results.holders[back.Peer.ID]; got != current {
		t.Fatalf("the holder is noted as %+v", got)
	}
	r.noteScanned(job{holders: []ring.Member{absent}})
	r.addRecord(pointers.Record{}, []ring.Member{back})
	if r.results.onLostHolder["n1"] != 1 || r.results.holders[back.Peer.ID] == current {
		t.Errorf("the scan is content with %v on lost holders", r.results.onLostHolder)
	}
}

func TestCountsDoNotDipWhenAScanBegins(t *testing.T) {
	r := newTestRepairer()
	lost := member("n1")
	lost.Lost = true
	j := job{entry: pointers.Entry{Record: pointers.Record{Copies: 1}}, holders: []ring.Member{lost}}
	r.noteScanned(j)
	r.noteOutcome(j, unreadable)
	r.resetResults(nil, 0)
	if got := r.Stats(); got.Short != 1 || got.Unreadable != 1 {
		t.Errorf("the counts are %+v", got)
	}
}

func TestADeleteAheadOfAScanHidesNoSoleCopy(t *testing.T) {
	r := newTestRepairer()
	holders := []ring.Member{member("n1")}
	scanned, ahead := pointers.Record{Body: [16]byte{1}, Copies: 1}, pointers.Record{Body: [16]byte{2}, Copies: 1}
	r.setPage([]pointers.Entry{{Key: "a", Record: scanned}})
	r.addRecord(scanned, holders)
	if r.removeRecord(pointers.Change{Key: "z", Old: &ahead}, holders); len(r.results.soleCopies) != 1 {
		t.Errorf("with a sole copy left, the counts are %v", r.results.soleCopies)
	}
	if r.removeRecord(pointers.Change{Key: "a", Old: &scanned}, holders); len(r.results.soleCopies) != 0 {
		t.Errorf("with none left, the counts are %v", r.results.soleCopies)
	}
}

func TestACopyThatIsStillLackingMakesTheCountsOutdated(t *testing.T) {
	r := newTestRepairer()
	lacking := []ring.ID{{1}}
	if r.backlog.add("short", nil); r.backlog.hasLacking() {
		t.Error("a repair that only adds a copy makes the counts outdated")
	}
	r.backlog.add("lacking", lacking)
	for range 3 { // while it waits, and while it runs
		if !r.backlog.hasLacking() {
			t.Error("a queued repair of a lacking copy leaves the counts current")
		}
		r.backlog.take()
	}
	if r.noteOutcome(job{lacking: lacking}, failed); !r.results.undercounted {
		t.Error("a failed repair of a lacking copy leaves the counts current")
	}
}

// allMisplaced is a Selector whose wheres allow no holder.
type allMisplaced struct{ noRequirements }

func (allMisplaced) Misplaced(pointers.Record, ring.Member) bool { return true }

// A migration or a repair may choose its holders before a rule's where is put in the pointer, and
// commit them afterwards.
func TestAMoveToAMisplacedHolderCallsForAnotherScan(t *testing.T) {
	r := newRepairer(Config{Ring: &ring.Ring{}, Selector: allMisplaced{}})
	old := pointers.Record{Holders: []ring.ID{{1}}, Copies: 1, Where: "zone=eu"}
	moved := old
	moved.Holders = []ring.ID{{2}}
	if r.NoteChange(pointers.Change{Key: "a", Old: &old, New: &moved}); r.results.rescanAt.IsZero() {
		t.Error("no scan is due")
	}
}
