package pointers

import (
	"context"
	"reflect"
	"testing"
	"time"

	pb "go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/michord/michord/internal/codec"
	"github.com/michord/michord/internal/crew"
	"github.com/michord/michord/internal/disk"
)

// FuzzRow also meets the row on a disk, as if that were damaged.
func FuzzRow(f *testing.F) {
	for _, r := range []row{pointerRow("k"), expiryRow(5, "k"), receiptRow(5, [16]byte{1}, "k"), "", "e", "r123456789", "x"} {
		f.Add(string(r))
	}
	db := openDB(f)
	f.Fuzz(func(t *testing.T, text string) {
		r := row(text)
		damaged := r.check()
		if damaged == nil {
			place := r.place()
			var again row
			switch r[:1] {
			case pointerRows:
				again = pointerRow(r.key())
			case expiryRows:
				again = expiryRow(r.time(), r.key())
			case receiptRows:
				again = receiptRows + timeBytes(r.time()) + r[9:25] + row(place[:])
			}
			if again != r && r.time() >= 0 {
				t.Fatalf("%q reads as %q", r, again)
			}
		}
		s := shelves{db: db, list: []shelf{freshShelf(wholeRing)}}
		var b disk.Batch
		if b.Put(s.list[0].Bucket, []byte(r), []byte{1}); db.Write(&b) != nil || r >= row("").beyond() {
			return
		}
		if _, err := s.scan(wholeRing, "", row("").beyond(), 1); (err == nil) != (damaged == nil) {
			t.Errorf("the scan of %q says %v, and its check %v", r, err, damaged)
		}
		s.discarded = s.list
		flush(t, &s)
	})
}

// FuzzEntry applies whatever decodes, to an arc that is receiving a hand-over.
func FuzzEntry(f *testing.F) {
	before := arc{Group: 2, Span: span(200, 100)}
	for _, c := range []command{
		{Write: putOf(keyIn(span(100, 200), 0), "body")},
		{Write: putOf("k", "body"), Reshape: &reshape{Revision: 1, Unseat: 1}},
		{Expire: []string{"k", ""}},
		{Reshape: &reshape{Revision: 1, Split: &split{At: at(150), Child: 3}}},
		{Reshape: &reshape{Revision: 1, Seat: &member{Number: 3, Learner: true}, Unseat: 1}},
		{Reshape: &reshape{Revision: 1, Annex: &annex{Group: 1, Start: at(50)}}},
		{Handover: &handover{Step: 1, Cells: []cell{{Row: pointerRow(keyIn(before.Span, 0)), Value: []byte{1}}, {Row: "e"}}}},
		{Handover: &handover{Step: 1, Extend: &before}},
		{Handover: &handover{Attempt: 1, Begin: &arc{Group: 2, Span: span(150, 100)}}},
	} {
		f.Add(marshal(c.entry()))
	}
	f.Add(marshal(&pb.Entry{Type: pb.EntryConfChange.Enum(), Data: []byte{0xff}}))
	db := openDB(f)
	f.Fuzz(func(t *testing.T, data []byte) {
		e := &pb.Entry{}
		if proto.Unmarshal(data, e) != nil {
			return
		}
		c, err := commandOf(e)
		if err != nil {
			return
		}
		m := newMachine(db, arc{Group: 1, Before: 2, Span: span(100, 200), Members: seats(2), NextNumber: 3})
		mustApply(t, m, command{Handover: &handover{Begin: &before}})
		mustApply(t, m, c)
		check(t, startingAt(origin, 1, m.arc, nil).check())
		for b := range 256 {
			place, holders, want := at(byte(b)), 0, 0
			for _, s := range m.shelves.list {
				if s.Span.Contains(place) {
					holders++
				}
			}
			if in := m.arc.Incoming; m.arc.Span.Contains(place) || in != nil && in.Span.Contains(place) {
				want = 1
			}
			if holders != want {
				t.Fatalf("%d shelves hold %s, in %+v", holders, place.Short(), m.arc)
			}
		}
	})
}

// FuzzParcel installs a snapshot of one parcel. One that is taken must be read
// back after a restart, and one that is refused must leave no member.
func FuzzParcel(f *testing.F) {
	a := arc{Group: 1, Members: seats(3)}
	cells := []cell{{Row: pointerRow("k"), Value: codec.Encode(inlineRecord(nil))}, {Row: expiryRow(1, "k")}}
	for _, p := range []parcel{
		{Cells: cells, Arc: &a, At: position{7, 2}},
		{Cells: []cell{{Row: "r1", Value: []byte{1}}}, Arc: &a, At: origin},
		{Arc: &a},
		{Arc: &arc{Group: 1, Members: append(seats(1), member{Number: 1, Learner: true})}, At: origin},
		{Arc: &arc{Group: 1, Members: []member{{Number: 1, Peer: a.Members[0].Peer, Learner: true}}}, At: origin},
	} {
		f.Add(codec.Encode(p))
	}
	db := openDB(f)
	f.Fuzz(func(t *testing.T, data []byte) {
		p, err := codec.Decode[parcel](data)
		fresh := freshShelf(wholeRing)
		var b, undo disk.Batch
		if err != nil || p.unpack(&b, fresh.Bucket) != nil || p.Arc == nil {
			return
		}
		k := &Keeper{cfg: Config{DB: db}, self: at(1), crew: crew.New(context.Background()), replicas: map[groupID]*replica{}, claimed: map[groupID]bool{}}
		k.crew.Stop() // so that the member does not run
		refused := k.install(t.Context(), offer{Group: 1, Number: 1}, p, fresh, &b)
		states, err := k.savedReplicas()
		if check(t, err); (refused == nil) != (len(states) == 1) {
			t.Fatalf("it says %v, and has saved %+v", refused, states)
		}
		for _, s := range states {
			r, err := k.newReplica(s)
			check(t, err)
			rowsOf(t, &r.shelves, wholeRing, 2)
		}
		undo.Drop(replicaBucket)
		undo.Drop(fresh.Bucket)
		check(t, db.Write(&undo))
	})
}

// FuzzSaved starts a member from a state and a log that may be damaged.
func FuzzSaved(f *testing.F) {
	s := startingAt(origin, 1, arc{Group: 1, Members: seats(3)}, nil)
	second := marshal(&pb.Entry{Index: new(uint64(2)), Term: new(uint64(1))})
	f.Add(codec.Encode(s), second)
	f.Add(codec.Encode(s), []byte{0xff})
	f.Add(codec.Encode(saved{}), second)
	for _, s.Applied.Index = range []uint64{0, 2, 3} {
		f.Add(codec.Encode(s), second)
	}
	db := openDB(f)
	f.Fuzz(func(t *testing.T, state, entry []byte) {
		s, err := codec.Decode[saved](state)
		if err != nil {
			return
		}
		s.Arc.Group = 1
		var b disk.Batch
		b.Put(logBucket(1), bigEndian(uint64(2)), entry)
		check(t, db.Write(&b))
		r, err := isolatedKeeper(t, db, time.Now).newReplica(s)
		if err != nil {
			return
		}
		// Only what describes a damaged log may change, and never without a trace.
		got, want := r.saved(), s
		if want.LastIndex = got.LastIndex; got.Compacted == s.Applied {
			want.Compacted, want.Forgot, want.Damage = got.Compacted, got.Forgot, got.Damage
		}
		if !reflect.DeepEqual(got, want) || got.LastIndex < s.LastIndex && !got.Forgot && got.Damage == sound {
			t.Errorf("%+v was loaded as %+v", s, got)
		}
	})
}

// FuzzLetter checks the form of a message. Members are trusted with its content.
func FuzzLetter(f *testing.F) {
	for kind := range pb.MessageType_name {
		f.Add(codec.Encode(letterOf(2, 2, pb.MessageType(kind), &pb.Message{})))
	}
	f.Add(codec.Encode(letterOf(2, 2, pb.MsgHeartbeatResp, &pb.Message{Context: []byte{1}})))
	f.Add(codec.Encode(letterOf(2, 2, pb.MsgApp, &pb.Message{Entries: []*pb.Entry{{Index: new(uint64(7))}}})))
	f.Add(codec.Encode(letter{Raft: []byte{0xff}}))
	f.Fuzz(func(t *testing.T, data []byte) {
		l, err := codec.Decode[letter](data)
		if err != nil {
			return
		}
		if m, err := l.message(); err == nil && (m.GetFrom() != l.From || m.GetTo() != l.To || m.GetType() == pb.MsgSnap || m.GetType() == pb.MsgProp) {
			t.Errorf("%+v was taken for %v", l, m)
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
		if !s.leading || s.node.BasicStatus().LeadTransferee != 0 {
			s.t.Errorf("it ends as %v", s.node.BasicStatus())
		}
	})
}

func TestReadOfAKeyUnderAnotherPlaceFails(t *testing.T) {
	r := &replica{machine: *newMachine(openDB(t), arc{Span: span(100, 200)})}
	if record, err := r.peek(at(150), keyIn(span(200, 100), 0)); err == nil {
		t.Errorf("got %v", record)
	}
}
