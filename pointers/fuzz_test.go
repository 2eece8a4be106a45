package pointers

import (
	"context"
	"reflect"
	"testing"
	"time"

	pb "go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/formats/codec"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/pointers/internal/raftlog"
	"github.com/michord/michord/pointers/internal/snapshot"
	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/pointers/internal/statetest"
)

// FuzzRow also meets the row on a disk, as if that were damaged.
func FuzzRow(f *testing.F) {
	for _, r := range []state.RowKey{state.PointerRow("k"), state.ExpiryRow(5, "k"), state.ReceiptRow(5, [16]byte{1}, "k"), "", "e", "r123456789", "x"} {
		f.Add(string(r))
	}
	db := statetest.OpenDB(f)
	f.Fuzz(func(t *testing.T, text string) {
		r := state.RowKey(text)
		damaged := r.Check()
		if damaged == nil {
			id := r.RingID()
			var again state.RowKey
			switch r[:1] {
			case state.PointerRows:
				again = state.PointerRow(r.ObjectKey())
			case state.ExpiryRows:
				again = state.ExpiryRow(r.Time(), r.ObjectKey())
			case state.ReceiptRows:
				again = state.ReceiptRows + state.TimeBytes(r.Time()) + r[9:25] + state.RowKey(id[:])
			}
			if again != r && r.Time() >= 0 {
				t.Fatalf("%q reads as %q", r, again)
			}
		}
		s := state.RowStore{DB: db, Segments: []state.Segment{state.NewSegment(state.WholeRing)}}
		var b disk.Batch
		if b.Put(s.Segments[0].Bucket, []byte(r), []byte{1}); db.Write(&b) != nil || r >= state.RowKey("").PrefixEnd() {
			return
		}
		if _, err := s.Scan(state.WholeRing, "", state.RowKey("").PrefixEnd(), 1); (err == nil) != (damaged == nil) {
			t.Errorf("the scan of %q says %v, and its check %v", r, err, damaged)
		}
		s.Discarded = s.Segments
		statetest.FlushRows(t, &s)
	})
}

// FuzzEntry applies whatever decodes, to an arc that is receiving a hand-over.
func FuzzEntry(f *testing.F) {
	before := state.Arc{Group: 2, Span: statetest.NewSpan(200, 100)}
	for _, c := range []state.Command{
		{Write: statetest.PutOf(statetest.KeyIn(statetest.NewSpan(100, 200), 0), "body")},
		{Write: statetest.PutOf("k", "body"), ArcChange: &state.ArcChange{Revision: 1, RemoveReplica: 1}},
		{Expire: []string{"k", ""}},
		{ArcChange: &state.ArcChange{Revision: 1, Split: &state.Split{At: statetest.IDAt(150), Child: 3}}},
		{ArcChange: &state.ArcChange{Revision: 1, AddReplica: &state.Member{Number: 3, Learner: true}, RemoveReplica: 1}},
		{ArcChange: &state.ArcChange{Revision: 1, Relink: &state.Relink{Group: 1, Start: statetest.IDAt(50)}}},
		{Handover: &state.HandoverStep{Number: 1, Rows: []state.Row{{Key: state.PointerRow(statetest.KeyIn(before.Span, 0)), Value: []byte{1}}, {Key: "e"}}}},
		{Handover: &state.HandoverStep{Number: 1, Finish: &before}},
		{Handover: &state.HandoverStep{Attempt: 1, Begin: &state.Arc{Group: 2, Span: statetest.NewSpan(150, 100)}}},
	} {
		f.Add(state.Marshal(c.Entry()))
	}
	f.Add(state.Marshal(&pb.Entry{Type: pb.EntryConfChange.Enum(), Data: []byte{0xff}}))
	db := statetest.OpenDB(f)
	f.Fuzz(func(t *testing.T, data []byte) {
		e := &pb.Entry{}
		if proto.Unmarshal(data, e) != nil {
			return
		}
		c, err := state.DecodeCommand(e)
		if err != nil {
			return
		}
		m := statetest.NewMachine(db, state.Arc{Group: 1, Previous: 2, Span: statetest.NewSpan(100, 200), Members: statetest.NewVoters(2), NextNumber: 3})
		statetest.MustApply(t, m, state.Command{Handover: &state.HandoverStep{Begin: &before}})
		statetest.MustApply(t, m, c)
		statetest.NoError(t, raftlog.NewSaved(raftlog.InitialPosition, 1, m.Arc, nil).Check())
		for b := range 256 {
			id, holders, want := statetest.IDAt(byte(b)), 0, 0
			for _, s := range m.Rows.Segments {
				if s.Span.Contains(id) {
					holders++
				}
			}
			if in := m.Arc.Incoming; m.Arc.Span.Contains(id) || in != nil && in.Span.Contains(id) {
				want = 1
			}
			if holders != want {
				t.Fatalf("%d segments hold %s, in %+v", holders, id.Short(), m.Arc)
			}
		}
	})
}

// FuzzChunk installs a snapshot of one chunk. One that is taken must be read
// back after a restart, and one that is refused must leave no member.
func FuzzChunk(f *testing.F) {
	a := state.Arc{Group: 1, Members: statetest.NewVoters(3)}
	rows := []state.Row{{Key: state.PointerRow("k"), Value: codec.Encode(statetest.InlineRecord(nil))}, {Key: state.ExpiryRow(1, "k")}}
	for _, chunk := range []snapshot.Chunk{
		{Rows: rows, Arc: &a, At: state.LogPosition{Index: 7, Term: 2}},
		{Rows: []state.Row{{Key: "r1", Value: []byte{1}}}, Arc: &a, At: raftlog.InitialPosition},
		{Arc: &a},
		{Arc: &state.Arc{Group: 1, Members: append(statetest.NewVoters(1), state.Member{Number: 1, Learner: true})}, At: raftlog.InitialPosition},
		{Arc: &state.Arc{Group: 1, Members: []state.Member{{Number: 1, Peer: a.Members[0].Peer, Learner: true}}}, At: raftlog.InitialPosition},
	} {
		f.Add(codec.Encode(chunk))
	}
	db := statetest.OpenDB(f)
	f.Fuzz(func(t *testing.T, data []byte) {
		chunk, err := codec.Decode[snapshot.Chunk](data)
		fresh := state.NewSegment(state.WholeRing)
		var b, undo disk.Batch
		if err != nil || chunk.AddTo(&b, fresh.Bucket) != nil || chunk.Arc == nil {
			return
		}
		h := &Host{cfg: Config{DB: db}, self: statetest.IDAt(1), tasks: tasks.NewGroup(context.Background()), replicas: newReplicaSet(db)}
		h.tasks.Stop() // so that the member does not run
		refused := h.install(t.Context(), snapshotHeader{Group: 1, Number: 1}, chunk, fresh, &b)
		states, err := h.savedReplicas()
		if statetest.NoError(t, err); (refused == nil) != (len(states) == 1) {
			t.Fatalf("it says %v, and has saved %+v", refused, states)
		}
		for _, s := range states {
			r, err := h.newReplica(s)
			statetest.NoError(t, err)
			statetest.RowsOf(t, &r.machine.Rows, state.WholeRing, 2)
		}
		undo.Drop(raftlog.ReplicaBucket)
		undo.Drop(fresh.Bucket)
		statetest.NoError(t, db.Write(&undo))
	})
}

// FuzzSaved starts a member from a state and a log that may be damaged.
func FuzzSaved(f *testing.F) {
	s := raftlog.NewSaved(raftlog.InitialPosition, 1, state.Arc{Group: 1, Members: statetest.NewVoters(3)}, nil)
	second := state.Marshal(&pb.Entry{Index: new(uint64(2)), Term: new(uint64(1))})
	f.Add(codec.Encode(s), second)
	f.Add(codec.Encode(s), []byte{0xff})
	f.Add(codec.Encode(raftlog.Saved{}), second)
	for _, s.Applied.Index = range []uint64{0, 2, 3} {
		f.Add(codec.Encode(s), second)
	}
	db := statetest.OpenDB(f)
	f.Fuzz(func(t *testing.T, state, entry []byte) {
		s, err := codec.Decode[raftlog.Saved](state)
		if err != nil {
			return
		}
		s.Arc.Group = 1
		var b disk.Batch
		b.Put(raftlog.BucketOf(1), raftlog.BigEndian(uint64(2)), entry)
		statetest.NoError(t, db.Write(&b))
		r, err := isolatedHost(t, db, time.Now).newReplica(s)
		if err != nil {
			return
		}
		// Only what describes a damaged log may change, and never without a trace.
		got, want := r.saved(), s
		if want.LastIndex = got.LastIndex; got.Compacted == s.Applied {
			want.Compacted, want.LostEntries, want.Damage = got.Compacted, got.LostEntries, got.Damage
		}
		if !reflect.DeepEqual(got, want) || got.LastIndex < s.LastIndex && !got.LostEntries && got.Damage == raftlog.Undamaged {
			t.Errorf("%+v was loaded as %+v", s, got)
		}
	})
}

// FuzzEnvelope checks the form of a message. Members are trusted with its content.
func FuzzEnvelope(f *testing.F) {
	for kind := range pb.MessageType_name {
		f.Add(codec.Encode(envelopeOf(2, 2, pb.MessageType(kind), &pb.Message{})))
	}
	f.Add(codec.Encode(envelopeOf(2, 2, pb.MsgHeartbeatResp, &pb.Message{Context: []byte{1}})))
	f.Add(codec.Encode(envelopeOf(2, 2, pb.MsgApp, &pb.Message{Entries: []*pb.Entry{{Index: new(uint64(7))}}})))
	f.Add(codec.Encode(raftEnvelope{Raft: []byte{0xff}}))
	f.Fuzz(func(t *testing.T, data []byte) {
		env, err := codec.Decode[raftEnvelope](data)
		if err != nil {
			return
		}
		if m, err := env.message(); err == nil && (m.GetFrom() != env.From || m.GetTo() != env.To || m.GetType() == pb.MsgSnap || m.GetType() == pb.MsgProp) {
			t.Errorf("%+v was taken for %v", env, m)
		}
	})
}

func TestLeaderOutlivesEveryKindOfEmptyMessage(t *testing.T) {
	runSolo(t, 3, func(s *solo) {
		s.lead()
		for kind := range pb.MessageType_name {
			for _, context := range [][]byte{nil, {1}} {
				s.hear(3, s.term, pb.MessageType(kind), &pb.Message{Context: context})
			}
		}
		if !s.role.leading || s.raft.BasicStatus().LeadTransferee != 0 {
			s.t.Errorf("it ends as %v", s.raft.BasicStatus())
		}
	})
}

func TestReadOfAKeyUnderAnotherIdentifierFails(t *testing.T) {
	r := &replica{machine: *statetest.NewMachine(statetest.OpenDB(t), state.Arc{Span: statetest.NewSpan(100, 200)})}
	if record, err := r.readLocal(statetest.IDAt(150), statetest.KeyIn(statetest.NewSpan(200, 100), 0)); err == nil {
		t.Errorf("got %v", record)
	}
}
