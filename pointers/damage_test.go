package pointers

import (
	"errors"
	"slices"
	"testing"
	"time"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/formats/codec"
	"github.com/michord/michord/pointers/internal/plan"
	"github.com/michord/michord/pointers/internal/raftlog"
	"github.com/michord/michord/pointers/internal/snapshot"
	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/pointers/internal/statetest"
	"github.com/michord/michord/ring"
)

// snapshotOf returns the state and the rows that an undamaged member has after these puts.
func (s *solo) snapshotOf(at state.LogPosition, keys ...string) (raftlog.Saved, *disk.Batch) {
	m := statetest.NewMachine(s.host.cfg.DB, s.machine.Arc)
	m.Arc.Generation = 0
	for _, key := range keys {
		statetest.MustApply(s.t, m, state.Command{Write: statetest.PutOf(key, key)})
	}
	var b disk.Batch
	m.Rows.Flush(&b)
	return raftlog.NewSaved(at, 1, m.Arc, m.Rows.Segments), &b
}

func TestDamagedMemberTakesNoPartUntilItIsRebuilt(t *testing.T) {
	for name, c := range map[string]struct {
		at   state.LogPosition
		keys []string
	}{
		"from an older snapshot": {state.LogPosition{Index: 2, Term: 2}, []string{"a"}},
		"from one as old":        {state.LogPosition{Index: 3, Term: 2}, []string{"a", "b"}},
		"from a newer one":       {state.LogPosition{Index: 4, Term: 2}, []string{"a", "b", "c"}},
	} {
		t.Run(name, func(t *testing.T) {
			runSolo(t, 3, func(s *solo) {
				s.appendPuts(2, raftlog.InitialPosition, 3, "a", "b", "c", "d")
				statetest.NoError(s.t, s.markDamaged(raftlog.UnreadableRows, disk.ErrDamaged))
				s.start(s.host)
				time.Sleep(voteBlackout)
				s.hear(3, 3, pb.MsgVote, &pb.Message{Index: new(uint64(9)), LogTerm: new(uint64(2))})
				s.appendPuts(2, state.LogPosition{Index: 5, Term: 2}, 5, "e")
				if _, err := s.readLocal(statetest.IDAt(1), "a"); err == nil || s.term != 2 || s.log.Last() != (state.LogPosition{Index: 5, Term: 2}) {
					s.t.Fatalf("it is in term %d, its log ends at %+v, and a read gives %v", s.term, s.log.Last(), err)
				}
				if _, err := s.nextChunk(&snapshot.Outgoing{}); err == nil {
					s.t.Fatal("it would seed another member")
				}

				statetest.NoError(s.t, s.restore(s.snapshotOf(c.at, c.keys...)))
				s.start(s.host)
				if s.health.damage != raftlog.Undamaged || s.applied.Index < 3 || s.log.Last() != (state.LogPosition{Index: 5, Term: 2}) {
					s.t.Fatalf("it has applied up to %+v, and its log ends at %+v", s.applied, s.log.Last())
				}
				s.appendPuts(2, state.LogPosition{Index: 5, Term: 2}, 6, "e")
				if keys := []string{"a", "b", "c", "d", "e"}; s.machine.Arc.Generation != 5 || slices.ContainsFunc(keys, func(key string) bool { return !s.holds(key) }) {
					s.t.Errorf("it lacks one of %v, or is at generation %d and not 5", keys, s.machine.Arc.Generation)
				}
			})
		})
	}
}

func TestDamagedLogCostsOnlyWhatItMust(t *testing.T) {
	for _, c := range []struct {
		voters      int
		index, last uint64
		forgot      bool
		damage      raftlog.DamageLevel
	}{
		{voters: 3, index: 2, last: 5},
		{voters: 3, index: 5, last: 4, forgot: true},
		{voters: 3, index: 4, last: 3, forgot: true},
		{voters: 1, index: 3, last: 5},
		{voters: 1, index: 4, last: 3, damage: raftlog.UntrustedRows},
	} {
		runSolo(t, c.voters, func(s *solo) {
			s.appendPuts(2, raftlog.InitialPosition, 3, "a", "b", "c", "d")
			var b disk.Batch
			b.Put(s.log.Bucket, raftlog.BigEndian(c.index), []byte{0xff})
			statetest.NoError(s.t, s.host.cfg.DB.Write(&b))
			for range 2 { // what it has found lasts through a restart
				if s.start(s.host); s.log.Last().Index != c.last || s.health.lostEntries != c.forgot || s.health.damage != c.damage || !s.holds("b") {
					s.t.Fatalf("%+v: it has %+v", c, s.saved())
				}
			}
			if want := !c.forgot && c.damage == raftlog.Undamaged; s.participates() != want {
				s.t.Errorf("%+v: it takes part: %v", c, !want)
			}
		})
	}
}

func TestRowsThatMakeNoSenseAreNotTaken(t *testing.T) {
	garbled := statetest.InlineRecord([]byte("body"))
	garbled.Data = []byte("bodx")
	for _, row := range []state.Row{
		{Key: state.PointerRow("k"), Value: codec.Encode(garbled)},
		{Key: state.PointerRow("k"), Value: []byte{0xff}},
		{Key: state.ReceiptRow(1, [16]byte{}, "k"), Value: []byte{0xff}},
		{Key: "qk", Value: []byte{1}},
	} {
		if err := (snapshot.Chunk{Rows: []state.Row{row}}).AddTo(&disk.Batch{}, "b"); !errors.Is(err, disk.ErrDamaged) {
			t.Errorf("a snapshot with %q: %v", row, err)
		}
		// The replica has no loop, so a proposal would never return.
		if took, err := new(replica).serveHandover(t.Context(), statetest.IDAt(1), state.HandoverStep{Rows: []state.Row{row}}); took || err != nil {
			t.Errorf("a hand-over with %q: %v, %v", row, took, err)
		}
	}
}

func TestOnlyAMajorityOutvotes(t *testing.T) {
	a, b, none := state.Digest{Index: 1, Sum: [32]byte{1}}, state.Digest{Index: 1, Sum: [32]byte{2}}, state.Digest{}
	for _, c := range []struct {
		digests  []state.Digest
		learners int // the last ones
		outvoted []uint64
		disputed bool
	}{
		{digests: []state.Digest{a, a, a}},
		{digests: []state.Digest{a, none, none}},
		{digests: []state.Digest{b, a, a}, outvoted: []uint64{1}},
		{digests: []state.Digest{a, a, none, b}, learners: 1, outvoted: []uint64{4}},
		{digests: []state.Digest{a, none, b}, disputed: true},
		{digests: []state.Digest{a, b, b}, learners: 1, disputed: true},
		{digests: []state.Digest{a, b}, learners: 1, disputed: true},
		{digests: []state.Digest{a, a, b, none, none}, disputed: true},
	} {
		members := statetest.NewVoters(len(c.digests))
		for i := range c.learners {
			members[len(members)-1-i].Learner = true
		}
		outvoted, disputed := plan.FindMinority(state.Arc{Members: members}, c.digests)
		if !slices.EqualFunc(outvoted, c.outvoted, func(m state.Member, number uint64) bool { return m.Number == number }) || disputed != c.disputed {
			t.Errorf("%+v: %v, %v", c, outvoted, disputed)
		}
	}
}

func TestSalvagedLogStillTakesAnOlderSnapshot(t *testing.T) {
	runSolo(t, 2, func(s *solo) {
		s.appendPuts(2, raftlog.InitialPosition, 4, "a", "b", "c")
		var b disk.Batch
		b.Put(s.log.Bucket, raftlog.BigEndian(uint64(2)), []byte{0xff})
		statetest.NoError(s.t, s.host.cfg.DB.Write(&b))
		s.start(s.host)
		statetest.NoError(s.t, s.markDamaged(raftlog.UnreadableRows, disk.ErrDamaged))
		statetest.NoError(s.t, s.restore(s.snapshotOf(state.LogPosition{Index: 3, Term: 2}, "a", "b")))
		if s.health.damage != raftlog.Undamaged || !s.holds("c") {
			s.t.Errorf("it has %+v", s.saved())
		}
	})
}

func TestArcWhoseSoundMembersAreTooFarBehindIsBeyondRepair(t *testing.T) {
	a := state.Arc{Group: 1, Members: statetest.NewVoters(2)}
	for _, c := range []struct {
		undamaged plan.ReplicaStatus
		want      bool
	}{
		{plan.ReplicaStatus{Applied: 9}, true},
		{plan.ReplicaStatus{Applied: 10}, false},
		{plan.ReplicaStatus{Applied: 9, Leading: true}, false},
		{plan.ReplicaStatus{Last: state.LogPosition{Index: 10, Term: 2}}, false}, // of level 1
	} {
		c.undamaged.Arc = a
		g := plan.Summarize(map[ring.ID][]plan.ReplicaStatus{a.Members[0].Peer.ID: {{Arc: a, Damaged: true, Compacted: 10}}, a.Members[1].Peer.ID: {c.undamaged}})[0]
		if got := g.BeyondRepair(func(ring.ID) bool { return false }); got != c.want {
			t.Errorf("beside %+v it is beyond repair: %v", c.undamaged, got)
		}
	}
}

func TestReadIsRefusedWhenItsLeaderIsQuarantinedMidway(t *testing.T) {
	runSolo(t, 3, func(s *solo) {
		s.lead()
		s.acknowledgeRound()
		// The second look at the clock comes between the check of the lease and the read.
		looks := 0
		s.host.cfg.Wall = func() time.Time {
			if looks++; looks == 2 {
				statetest.NoError(s.t, s.markDamaged(raftlog.UnreadableRows, disk.ErrDamaged))
			}
			return time.Now()
		}
		if reply, err := s.readPointer(s.t.Context(), ring.KeyID("a"), readRequest{Key: "a"}); err == nil || s.health.damage == raftlog.Undamaged {
			s.t.Errorf("it answered %+v, %v", reply, err)
		}
	})
}

func TestGivingUpDamagedRowsMendsTheIndexOfExpiries(t *testing.T) {
	runSolo(t, 3, func(s *solo) {
		s.lead()
		for _, key := range []string{"lost", "unindexed"} {
			w := statetest.PutOf(key, key)
			w.Stamp, w.TTL = time.Now().UnixNano(), time.Second
			s.enqueue(state.Command{Write: w}, nil)
		}
		s.work()
		s.acknowledgeLog()
		statetest.NoError(s.t, s.save(nil))
		due := state.ExpiryRow(time.Now().Add(time.Second).UnixNano(), "unindexed")
		var b disk.Batch
		b.Put(s.machine.Rows.Segments[0].Bucket, []byte(state.PointerRow("lost")), []byte{0xff})
		b.Delete(s.machine.Rows.Segments[0].Bucket, []byte(due))
		statetest.NoError(s.t, s.host.cfg.DB.Write(&b))
		statetest.NoError(s.t, s.discardDamagedRows())
		if p, err := s.machine.Rows.Scan(state.WholeRing, state.ExpiryRows, state.ExpiryRows.PrefixEnd(), state.PageRows); err != nil || len(p.Rows) != 1 || p.Rows[0].Key != due {
			s.t.Errorf("the index is %q, %v", p.Rows, err)
		}
	})
}
