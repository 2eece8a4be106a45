package pointers

import (
	"bytes"
	"fmt"
	"reflect"
	"testing"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/pointers/internal/raftlog"
	"github.com/michord/michord/pointers/internal/snapshot"
	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/pointers/internal/statetest"
	"github.com/michord/michord/ring"
)

// sending returns a member with rows for several chunks, and a snapshot of it
// that has yet to start.
func sending(t *testing.T, m *state.Machine) (*replica, *snapshot.Outgoing) {
	rows := &snapshot.Outgoing{}
	r := &replica{machine: *m, copies: outgoingCopies{snapshots: map[uint64]*snapshot.Outgoing{2: rows}}}
	r.machine.Rows.OnChange = r.markDirty
	for i := range 40 {
		w := statetest.PutOf(statetest.KeyIn(r.machine.Arc.Span, i), fmt.Sprint(i))
		w.Put = statetest.InlineRecord(bytes.Repeat([]byte{1}, state.MaxPageBytes/10))
		statetest.MustApply(t, &r.machine, state.Command{Write: w})
	}
	statetest.FlushRows(t, &r.machine.Rows)
	return r, rows
}

// wantCopy runs meanwhile between chunks, and compares what arrives with what
// the sender has at the end.
func wantCopy(t *testing.T, r *replica, rows *snapshot.Outgoing, meanwhile func(chunks int)) {
	t.Helper()
	got, want := map[state.RowKey][]byte{}, map[state.RowKey][]byte{}
	for chunks := 1; ; chunks++ {
		chunk, err := r.nextChunk(rows)
		statetest.NoError(t, err)
		for _, row := range chunk.Rows {
			if got[row.Key] = row.Value; row.Value == nil {
				delete(got, row.Key)
			}
		}
		if chunk.Arc != nil {
			if chunks < 3 {
				t.Fatalf("%d chunks leave no time for anything to change", chunks)
			}
			break
		}
		meanwhile(chunks)
	}
	for _, row := range statetest.RowsOf(t, &r.machine.Rows, state.WholeRing, state.PageRows) {
		want[row.Key] = row.Value
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("the snapshot's %d rows are not the sender's %d", len(got), len(want))
	}
}

func TestSnapshotFollowsWrites(t *testing.T) {
	r, rows := sending(t, statetest.NewMachine(statetest.OpenDB(t), state.Arc{}))
	wantCopy(t, r, rows, func(chunks int) {
		for i := chunks; i < 45; i += 7 {
			w := statetest.PutOf(statetest.KeyIn(r.machine.Arc.Span, i), fmt.Sprint("again", chunks))
			if i%2 == 0 {
				w.Put = nil
			}
			statetest.MustApply(t, &r.machine, state.Command{Write: w})
		}
		if chunks%2 == 0 {
			statetest.FlushRows(t, &r.machine.Rows)
		}
	})
}

func TestSnapshotOutlastsAnAbandonedHandover(t *testing.T) {
	_, to, steps := statetest.TwoArcs(t)
	r, rows := sending(t, to)
	wantCopy(t, r, rows, func(int) {
		statetest.Takes(t, &r.machine, steps[0])
		statetest.Takes(t, &r.machine, steps[1])
		statetest.MustApply(t, &r.machine, state.Command{ArcChange: &state.ArcChange{Revision: r.machine.Arc.Revision, AbortIncoming: true}})
	})
}

func TestSnapshotEndsAtASplit(t *testing.T) {
	r, rows := sending(t, statetest.NewMachine(statetest.OpenDB(t), state.Arc{}))
	_, err := r.nextChunk(rows)
	statetest.NoError(t, err)
	statetest.MustApply(t, &r.machine, state.Command{ArcChange: &state.ArcChange{Split: &state.Split{At: statetest.IDAt(100), Child: 2}}})
	if _, err := r.nextChunk(rows); err == nil {
		t.Error("it went on, with rows that are now another arc's")
	}
}

// The member has a split in its log that it does not know to be committed. The leader's
// disk is lost, and the third member was sent only the parent.
func TestSnapshotKeepsTheLastCopyOfWhatWasSplitOff(t *testing.T) {
	runSolo(t, 3, func(s *solo) {
		key, halving := statetest.KeyIn(statetest.NewSpan(0, 128), 0), state.Command{ArcChange: &state.ArcChange{Split: &state.Split{At: statetest.IDAt(128), Child: 3}}}
		s.appendPuts(2, raftlog.InitialPosition, 2, key)
		entry := halving.Entry()
		entry.Term, entry.Index = new(uint64(2)), new(uint64(3))
		s.hear(2, 2, pb.MsgApp, &pb.Message{Index: new(uint64(2)), LogTerm: new(uint64(2)), Entries: []*pb.Entry{entry}})
		after := statetest.NewMachine(s.host.cfg.DB, s.machine.Arc)
		statetest.MustApply(s.t, after, halving)
		s.host.launch(s.replica)
		install := func(a state.Arc, at state.LogPosition) error {
			return s.host.install(s.t.Context(), snapshotHeader{Group: a.Group, Number: 1}, snapshot.Chunk{Arc: &a, At: at}, state.NewSegment(state.WholeRing), &disk.Batch{})
		}

		err := install(after.Arc, state.LogPosition{Index: 9, Term: 2})
		if record, _ := s.readLocal(ring.KeyID(key), key); err == nil || record == nil {
			s.t.Fatalf("the snapshot of the parent gave %v, and left %v of the child's pointer", err, record)
		}
		statetest.NoError(s.t, install(after.Children[0].Arc, state.LogPosition{Index: 5, Term: 2}))
		statetest.NoError(s.t, install(after.Arc, state.LogPosition{Index: 9, Term: 2}))
		if a, _ := s.current(); a.Span != after.Arc.Span {
			s.t.Errorf("with the child safe, it still has %v", a.Span)
		}
	})
}
