package pointers

import (
	"errors"
	"slices"
	"testing"
	"time"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/michord/michord/internal/codec"
	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/ring"
)

// snapshotOf returns the state and the rows that a sound member has after these puts.
func (s *solo) snapshotOf(at position, keys ...string) (saved, *disk.Batch) {
	m := newMachine(s.k.cfg.DB, s.arc)
	m.arc.Generation = 0
	for _, key := range keys {
		mustApply(s.t, m, command{Write: putOf(key, key)})
	}
	var b disk.Batch
	m.shelves.flush(&b)
	return startingAt(at, 1, m.arc, m.shelves.list), &b
}

func TestDamagedMemberTakesNoPartUntilItIsRebuilt(t *testing.T) {
	for name, c := range map[string]struct {
		at   position
		keys []string
	}{
		"from an older snapshot": {position{2, 2}, []string{"a"}},
		"from one as old":        {position{3, 2}, []string{"a", "b"}},
		"from a newer one":       {position{4, 2}, []string{"a", "b", "c"}},
	} {
		t.Run(name, func(t *testing.T) {
			runSolo(t, 3, func(s *solo) {
				s.appendPuts(2, origin, 3, "a", "b", "c", "d")
				check(s.t, s.markDamaged(damagedRows, disk.ErrDamaged))
				s.start(s.k)
				time.Sleep(promise)
				s.hear(3, 3, pb.MsgVote, &pb.Message{Index: new(uint64(9)), LogTerm: new(uint64(2))})
				s.appendPuts(2, position{5, 2}, 5, "e")
				if _, err := s.peek(at(1), "a"); err == nil || s.term != 2 || s.log.last() != (position{5, 2}) {
					s.t.Fatalf("it is in term %d, its log ends at %+v, and a read gives %v", s.term, s.log.last(), err)
				}
				if _, err := s.nextParcel(&seed{}); err == nil {
					s.t.Fatal("it would seed another member")
				}

				check(s.t, s.restore(s.snapshotOf(c.at, c.keys...)))
				s.start(s.k)
				if s.damage != sound || s.applied.Index < 3 || s.log.last() != (position{5, 2}) {
					s.t.Fatalf("it has applied up to %+v, and its log ends at %+v", s.applied, s.log.last())
				}
				s.appendPuts(2, position{5, 2}, 6, "e")
				if keys := []string{"a", "b", "c", "d", "e"}; s.arc.Generation != 5 || slices.ContainsFunc(keys, func(key string) bool { return !s.holds(key) }) {
					s.t.Errorf("it lacks one of %v, or is at generation %d and not 5", keys, s.arc.Generation)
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
		damage      damage
	}{
		{voters: 3, index: 2, last: 5},
		{voters: 3, index: 5, last: 4, forgot: true},
		{voters: 3, index: 4, last: 3, forgot: true},
		{voters: 1, index: 3, last: 5},
		{voters: 1, index: 4, last: 3, damage: untrusted},
	} {
		runSolo(t, c.voters, func(s *solo) {
			s.appendPuts(2, origin, 3, "a", "b", "c", "d")
			var b disk.Batch
			b.Put(s.log.bucket, bigEndian(c.index), []byte{0xff})
			check(s.t, s.k.cfg.DB.Write(&b))
			for range 2 { // what it has found lasts through a restart
				if s.start(s.k); s.log.last().Index != c.last || s.forgot != c.forgot || s.damage != c.damage || !s.holds("b") {
					s.t.Fatalf("%+v: it has %+v", c, s.saved())
				}
			}
			if want := !c.forgot && c.damage == sound; s.participates() != want {
				s.t.Errorf("%+v: it takes part: %v", c, !want)
			}
		})
	}
}

func TestRowsThatMakeNoSenseAreNotTaken(t *testing.T) {
	garbled := inlineRecord([]byte("body"))
	garbled.Data = []byte("bodx")
	for _, c := range []cell{
		{Row: pointerRow("k"), Value: codec.Encode(garbled)},
		{Row: pointerRow("k"), Value: []byte{0xff}},
		{Row: receiptRow(1, [16]byte{}, "k"), Value: []byte{0xff}},
		{Row: "qk", Value: []byte{1}},
	} {
		if err := (parcel{Cells: []cell{c}}).unpack(&disk.Batch{}, "b"); !errors.Is(err, disk.ErrDamaged) {
			t.Errorf("a snapshot with %q: %v", c, err)
		}
		// The replica has no loop, so a proposal would never return.
		if took, err := new(replica).serveHandover(t.Context(), at(1), handover{Cells: []cell{c}}); took || err != nil {
			t.Errorf("a hand-over with %q: %v, %v", c, took, err)
		}
	}
}

func TestOnlyAMajorityOutvotes(t *testing.T) {
	a, b, none := digest{Index: 1, Sum: [32]byte{1}}, digest{Index: 1, Sum: [32]byte{2}}, digest{}
	for _, c := range []struct {
		digests  []digest
		learners int // the last ones
		outvoted []uint64
		disputed bool
	}{
		{digests: []digest{a, a, a}},
		{digests: []digest{a, none, none}},
		{digests: []digest{b, a, a}, outvoted: []uint64{1}},
		{digests: []digest{a, a, none, b}, learners: 1, outvoted: []uint64{4}},
		{digests: []digest{a, none, b}, disputed: true},
		{digests: []digest{a, b, b}, learners: 1, disputed: true},
		{digests: []digest{a, b}, learners: 1, disputed: true},
		{digests: []digest{a, a, b, none, none}, disputed: true},
	} {
		members := seats(len(c.digests))
		for i := range c.learners {
			members[len(members)-1-i].Learner = true
		}
		outvoted, disputed := tally(arc{Members: members}, c.digests)
		if !slices.EqualFunc(outvoted, c.outvoted, func(m member, number uint64) bool { return m.Number == number }) || disputed != c.disputed {
			t.Errorf("%+v: %v, %v", c, outvoted, disputed)
		}
	}
}

func TestSalvagedLogStillTakesAnOlderSnapshot(t *testing.T) {
	runSolo(t, 2, func(s *solo) {
		s.appendPuts(2, origin, 4, "a", "b", "c")
		var b disk.Batch
		b.Put(s.log.bucket, bigEndian(uint64(2)), []byte{0xff})
		check(s.t, s.k.cfg.DB.Write(&b))
		s.start(s.k)
		check(s.t, s.markDamaged(damagedRows, disk.ErrDamaged))
		check(s.t, s.restore(s.snapshotOf(position{3, 2}, "a", "b")))
		if s.damage != sound || !s.holds("c") {
			s.t.Errorf("it has %+v", s.saved())
		}
	})
}

func TestArcWhoseSoundMembersAreTooFarBehindIsBeyondRepair(t *testing.T) {
	a := arc{Group: 1, Members: seats(2)}
	for _, c := range []struct {
		sound Seat
		want  bool
	}{
		{Seat{Applied: 9}, true},
		{Seat{Applied: 10}, false},
		{Seat{Applied: 9, Leading: true}, false},
		{Seat{Last: position{10, 2}}, false}, // of level 1
	} {
		c.sound.Arc = a
		g := groupsOf(map[ring.ID][]Seat{a.Members[0].Peer.ID: {{Arc: a, Damaged: true, Compacted: 10}}, a.Members[1].Peer.ID: {c.sound}})[0]
		if got := g.beyondRepair(func(ring.ID) bool { return false }); got != c.want {
			t.Errorf("beside %+v it is beyond repair: %v", c.sound, got)
		}
	}
}

func TestReadIsRefusedWhenItsLeaderWithdrawsMidway(t *testing.T) {
	runSolo(t, 3, func(s *solo) {
		s.lead()
		s.acknowledgeRound()
		// The second look at the clock comes between the check of the lease and the read.
		looks := 0
		s.k.cfg.Wall = func() time.Time {
			if looks++; looks == 2 {
				check(s.t, s.markDamaged(damagedRows, disk.ErrDamaged))
			}
			return time.Now()
		}
		if reply, err := s.lookUp(s.t.Context(), ring.KeyID("a"), readRequest{Key: "a"}); err == nil || s.damage == sound {
			s.t.Errorf("it answered %+v, %v", reply, err)
		}
	})
}

func TestGivingUpDamagedRowsMendsTheIndexOfExpiries(t *testing.T) {
	runSolo(t, 3, func(s *solo) {
		s.lead()
		for _, key := range []string{"lost", "unindexed"} {
			w := putOf(key, key)
			w.Stamp, w.TTL = time.Now().UnixNano(), time.Second
			s.enqueue(command{Write: w}, nil)
		}
		s.work()
		s.acknowledgeLog()
		check(s.t, s.save(nil))
		due := expiryRow(time.Now().Add(time.Second).UnixNano(), "unindexed")
		var b disk.Batch
		b.Put(s.shelves.list[0].Bucket, []byte(pointerRow("lost")), []byte{0xff})
		b.Delete(s.shelves.list[0].Bucket, []byte(due))
		check(s.t, s.k.cfg.DB.Write(&b))
		check(s.t, s.discardDamagedRows())
		if p, err := s.shelves.scan(wholeRing, expiryRows, expiryRows.beyond(), pageRows); err != nil || len(p.cells) != 1 || p.cells[0].Row != due {
			s.t.Errorf("the index is %q, %v", p.cells, err)
		}
	})
}
