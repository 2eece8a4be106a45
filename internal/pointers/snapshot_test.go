package pointers

import (
	"bytes"
	"fmt"
	"reflect"
	"testing"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/ring"
)

// sending returns a member with rows for several parcels, and a snapshot of it
// that has yet to start.
func sending(t *testing.T, m *machine) (*replica, *seed) {
	s := &seed{}
	r := &replica{machine: *m, seeds: map[uint64]*seed{2: s}}
	r.shelves.touched = r.noteTouched
	for i := range 40 {
		w := putOf(keyIn(r.arc.Span, i), fmt.Sprint(i))
		w.Put = inlineRecord(bytes.Repeat([]byte{1}, maxPageBytes/10))
		mustApply(t, &r.machine, command{Write: w})
	}
	flush(t, &r.shelves)
	return r, s
}

// wantCopy runs meanwhile between parcels, and compares what arrives with what
// the sender has at the end.
func wantCopy(t *testing.T, r *replica, s *seed, meanwhile func(parcels int)) {
	t.Helper()
	got, want := map[row][]byte{}, map[row][]byte{}
	for parcels := 1; ; parcels++ {
		p, err := r.nextParcel(s)
		check(t, err)
		for _, c := range p.Cells {
			if got[c.Row] = c.Value; c.Value == nil {
				delete(got, c.Row)
			}
		}
		if p.Arc != nil {
			if parcels < 3 {
				t.Fatalf("%d parcels leave no time for anything to change", parcels)
			}
			break
		}
		meanwhile(parcels)
	}
	for _, c := range rowsOf(t, &r.shelves, wholeRing, pageRows) {
		want[c.Row] = c.Value
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("the snapshot's %d rows are not the sender's %d", len(got), len(want))
	}
}

func TestSnapshotFollowsWrites(t *testing.T) {
	r, s := sending(t, newMachine(openDB(t), arc{}))
	wantCopy(t, r, s, func(parcels int) {
		for i := parcels; i < 45; i += 7 {
			w := putOf(keyIn(r.arc.Span, i), fmt.Sprint("again", parcels))
			if i%2 == 0 {
				w.Put = nil
			}
			mustApply(t, &r.machine, command{Write: w})
		}
		if parcels%2 == 0 {
			flush(t, &r.shelves)
		}
	})
}

func TestSnapshotOutlastsAnAbandonedHandover(t *testing.T) {
	_, to, steps := twoArcs(t)
	r, s := sending(t, to)
	wantCopy(t, r, s, func(int) {
		takes(t, &r.machine, steps[0])
		takes(t, &r.machine, steps[1])
		mustApply(t, &r.machine, command{Reshape: &reshape{Revision: r.arc.Revision, Abandon: true}})
	})
}

func TestSnapshotEndsAtASplit(t *testing.T) {
	r, s := sending(t, newMachine(openDB(t), arc{}))
	_, err := r.nextParcel(s)
	check(t, err)
	mustApply(t, &r.machine, command{Reshape: &reshape{Split: &split{At: at(100), Child: 2}}})
	if _, err := r.nextParcel(s); err == nil {
		t.Error("it went on, with rows that are now another arc's")
	}
}

// The member has a split in its log that it does not know to be committed. The leader's
// disk is lost, and the third member was sent only the parent.
func TestSnapshotKeepsTheLastCopyOfWhatWasSplitOff(t *testing.T) {
	runSolo(t, 3, func(s *solo) {
		key, halving := keyIn(span(0, 128), 0), command{Reshape: &reshape{Split: &split{At: at(128), Child: 3}}}
		s.appendPuts(2, origin, 2, key)
		entry := halving.entry()
		entry.Term, entry.Index = new(uint64(2)), new(uint64(3))
		s.hear(2, 2, pb.MsgApp, &pb.Message{Index: new(uint64(2)), LogTerm: new(uint64(2)), Entries: []*pb.Entry{entry}})
		after := newMachine(s.k.cfg.DB, s.arc)
		mustApply(s.t, after, halving)
		s.k.launch(s.replica)
		install := func(a arc, at position) error {
			return s.k.install(s.t.Context(), offer{Group: a.Group, Number: 1}, parcel{Arc: &a, At: at}, freshShelf(wholeRing), &disk.Batch{})
		}

		err := install(after.arc, position{9, 2})
		if record, _ := s.peek(ring.KeyID(key), key); err == nil || record == nil {
			s.t.Fatalf("the snapshot of the parent gave %v, and left %v of the child's pointer", err, record)
		}
		check(s.t, install(after.children[0].arc, position{5, 2}))
		check(s.t, install(after.arc, position{9, 2}))
		if a, _ := s.view(); a.Span != after.arc.Span {
			s.t.Errorf("with the child safe, it still has %v", a.Span)
		}
	})
}
