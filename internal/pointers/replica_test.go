package pointers

import (
	"log/slog"
	"maps"
	"testing"
	"testing/synctest"
	"time"

	"go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/michord/michord/internal/codec"
	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/memnet"
	"github.com/michord/michord/internal/metrics"
	"github.com/michord/michord/internal/ring"
	"github.com/michord/michord/internal/wire"
)

// solo is member 1 of an arc, without its loop, on a network with no other
// node. The test plays the other members.
type solo struct {
	*replica
	t    *testing.T
	skew time.Duration // of its wall clock
}

func runSolo(t *testing.T, voters int, test func(s *solo)) {
	synctest.Test(t, func(t *testing.T) {
		s, db := &solo{t: t}, openDB(t)
		k := isolatedKeeper(t, db, func() time.Time { return time.Now().Add(s.skew) })
		a := arc{Group: 1, Before: 1, Members: seats(voters), NextNumber: uint64(voters + 1)}
		var b disk.Batch
		startingAt(origin, 1, a, []shelf{freshShelf(a.Span)}).put(&b)
		check(t, db.Write(&b))
		s.start(k)
		test(s)
	})
}

// isolatedKeeper is on a network with no other node.
func isolatedKeeper(t *testing.T, db *disk.DB, wall func() time.Time) *Keeper {
	log := slog.New(slog.DiscardHandler)
	endpoint := wire.NewEndpoint(at(1), memnet.New(func(int, int) time.Duration { return 0 }).Transport(0, at(1)))
	nodes, err := ring.New(ring.Config{Endpoint: endpoint, DB: db, Log: log, Report: func() metrics.Report { return metrics.Report{} }})
	check(t, err)
	k := New(Config{Endpoint: endpoint, DB: db, Ring: nodes, Log: log, Wall: wall, Fail: func(err error) { t.Error(err) }})
	t.Cleanup(func() {
		k.Close()
		nodes.Close()
		check(t, endpoint.Close())
	})
	return k
}

// start loads the member from the disk, as after a crash.
func (s *solo) start(k *Keeper) {
	states, err := k.savedReplicas()
	check(s.t, err)
	s.replica, err = k.newReplica(states[0])
	check(s.t, err)
}

// work is settle without the steward, whose ring is empty.
func (s *solo) work() {
	s.submit()
	for s.startRound(); s.node.HasReady(); s.startRound() {
		check(s.t, s.handle(s.node.Ready()))
	}
}

func letterOf(from, term uint64, kind pb.MessageType, m *pb.Message) letter {
	m.Type, m.From, m.To, m.Term = kind.Enum(), new(from), new(uint64(1)), new(term)
	return letter{Group: 1, From: from, To: 1, Raft: marshal(m), sender: at(byte(from))}
}

func (s *solo) hear(from, term uint64, kind pb.MessageType, m *pb.Message) {
	s.receive(letterOf(from, term, kind, m))
	s.work()
}

// lead wins term 2 with the help of member 2.
func (s *solo) lead() {
	time.Sleep(promise)
	check(s.t, s.node.Campaign())
	s.work()
	s.hear(2, 2, pb.MsgPreVoteResp, &pb.Message{})
	s.hear(2, 2, pb.MsgVoteResp, &pb.Message{})
	s.acknowledgeLog()
	if !s.leading {
		s.t.Fatalf("it does not lead: %v", s.node.BasicStatus())
	}
}

func (s *solo) acknowledgeLog() {
	s.hear(2, s.term, pb.MsgAppResp, &pb.Message{Index: new(s.log.last().Index)})
}

// acknowledgeRound answers the latest heartbeat, whose context is Raft's count of rounds.
func (s *solo) acknowledgeRound() {
	s.hear(2, s.term, pb.MsgHeartbeatResp, &pb.Message{Context: []byte{byte(s.lastRound), 7: 0}})
}

func (s *solo) wantLease(want bool, when string) {
	s.t.Helper()
	if got := s.leased(s.k.now()); got != want {
		s.t.Fatalf("%s, the lease holds: %v", when, got)
	}
}

// appendPuts has member 2, as the leader of a term, send one put for each key.
func (s *solo) appendPuts(term uint64, after position, commit uint64, keys ...string) {
	m := &pb.Message{Index: new(after.Index), LogTerm: new(after.Term), Commit: new(commit)}
	for i, key := range keys {
		data := codec.Encode(command{Write: putOf(key, key)})
		m.Entries = append(m.Entries, &pb.Entry{Term: new(term), Index: new(after.Index + 1 + uint64(i)), Data: data})
	}
	s.hear(2, term, pb.MsgApp, m)
}

func (s *solo) holds(key string) bool {
	r, err := s.record(key)
	check(s.t, err)
	return r != nil
}

func TestLeaseRunsFromBeforeTheHeartbeatWasSent(t *testing.T) {
	runSolo(t, 3, func(s *solo) {
		s.lead()
		s.wantLease(false, "before any heartbeat is answered")
		time.Sleep(leaseTime - time.Millisecond)
		s.acknowledgeRound()
		s.wantLease(true, "once one is")
		s.skew = -time.Hour
		time.Sleep(time.Millisecond)
		s.wantLease(false, "a lease time after it was sent")
	})
}

func TestLeaseEndsByTheWallClockAndAtATransfer(t *testing.T) {
	runSolo(t, 3, func(s *solo) {
		s.lead()
		s.acknowledgeRound()
		s.skew = leaseTime
		s.wantLease(false, "after the machine slept")
		s.skew = 0
		s.wantLease(true, "had it not")
		s.yield(3)
		s.renewDue = true
		s.work()
		s.acknowledgeRound()
		s.wantLease(false, "after it asked another to take over")
	})
}

func TestMemberKeepsItsPromiseAcrossARestart(t *testing.T) {
	runSolo(t, 3, func(s *solo) {
		time.Sleep(promise)
		s.hear(2, 2, pb.MsgHeartbeat, &pb.Message{})
		s.start(s.k)
		ask := func() { s.hear(3, 3, pb.MsgVote, &pb.Message{Index: new(origin.Index), LogTerm: new(origin.Term)}) }
		time.Sleep(leaseTime)
		if ask(); s.vote != raft.None {
			s.t.Fatal("it voted while the leader may have had a lease")
		}
		time.Sleep(promise - leaseTime)
		ask()
		if s.start(s.k); s.vote != 3 || s.term != 3 {
			s.t.Errorf("its disk has a vote for %d in term %d", s.vote, s.term)
		}
	})
}

func TestReaderIsAnsweredWhenTheLeaderIsLeftAlone(t *testing.T) {
	runSolo(t, 2, func(s *solo) {
		s.lead()
		confirmed := make(chan bool, 1)
		s.readers = append(s.readers, confirmed)
		s.enqueue(command{Reshape: &reshape{Unseat: 2}}, nil)
		s.work()
		s.acknowledgeLog()
		if len(confirmed) == 0 || !<-confirmed {
			s.t.Error("it waits for a heartbeat that no member is left to answer")
		}
	})
}

func TestOverruledEntriesStayGoneAfterARestart(t *testing.T) {
	runSolo(t, 3, func(s *solo) {
		s.appendPuts(2, origin, 2, "committed", "overruled", "overruled too")
		s.appendPuts(3, position{2, 2}, 2, "instead")
		if s.start(s.k); s.log.last() != (position{3, 3}) || !s.holds("committed") {
			s.t.Errorf("the log ends at %+v, and is applied up to %+v", s.log.last(), s.applied)
		}
	})
}

func TestCompactedLogIsReadBack(t *testing.T) {
	runSolo(t, 3, func(s *solo) {
		for range 10 {
			s.ticks++
			s.appendPuts(2, s.log.last(), s.log.last().Index, make([]string, keptEntries/2)...)
		}
		last := s.log.last()
		s.start(s.k)
		if kept := last.Index - s.log.compacted.Index; s.log.last() != last || kept < keptEntries || kept > 2*keptEntries {
			s.t.Errorf("the log runs from %+v to %+v, and had run to %+v", s.log.compacted, s.log.last(), last)
		}
	})
}

// The disk was copied while it had entries that a later leader overruled. That
// leader takes the log to match its own, as it did before the disk was restored.
func TestOldDiskDoesNotCommitOverruledEntries(t *testing.T) {
	runSolo(t, 3, func(s *solo) {
		s.appendPuts(2, origin, 1, "committed", "overruled")
		beat := func(commit position) {
			l := letterOf(3, 3, pb.MsgHeartbeat, &pb.Message{Commit: new(commit.Index)})
			l.CommitTerm = commit.Term
			s.receive(l)
			s.work()
		}
		beat(position{2, 2})
		beat(position{3, 3})
		beat(position{9, 3})
		if !s.holds("committed") || s.holds("overruled") {
			s.t.Errorf("it has applied up to %+v", s.applied)
		}
	})
}

func TestSnapshotReplacesOnlyALogThatLacksIt(t *testing.T) {
	runSolo(t, 3, func(s *solo) {
		s.appendPuts(2, origin, 2, "a", "b", "c")
		restore := func(at position) {
			check(s.t, s.restore(startingAt(at, 1, s.arc, []shelf{freshShelf(s.arc.Span)}), &disk.Batch{}))
			s.start(s.k)
		}
		if restore(position{3, 2}); s.log.last() != (position{4, 2}) || !s.holds("a") {
			s.t.Fatalf("it gave up an entry that it had acknowledged: its log ends at %+v", s.log.last())
		}
		if restore(position{3, 3}); s.log.last() != (position{3, 3}) || s.holds("a") {
			s.t.Errorf("it kept its own state: its log ends at %+v", s.log.last())
		}
	})
}

// The disk was copied while the split was in the log and not yet applied, so the node
// may since have voted and acknowledged writes in the child.
func TestChildOfARewoundMemberRecoversByItself(t *testing.T) {
	runSolo(t, 3, func(s *solo) {
		appendSplit := func(index uint64, child groupID, place byte) {
			entry := command{Reshape: &reshape{Revision: index - 2, Split: &split{At: at(place), Child: child}}}.entry()
			entry.Term, entry.Index = new(uint64(2)), new(index)
			last := s.log.last()
			s.hear(2, 2, pb.MsgApp, &pb.Message{Index: new(last.Index), LogTerm: new(last.Term), Entries: []*pb.Entry{entry}})
		}
		appendSplit(2, 7, 100)
		s.k.cfg.Ring.NoteRewind()
		s.floor, s.floorFor = position{2, 2}, s.k.cfg.Ring.Rewound()
		check(s.t, s.watchRecovery())
		s.start(s.k)
		appendSplit(3, 9, 200)
		s.hear(2, 2, pb.MsgApp, &pb.Message{Index: new(uint64(3)), LogTerm: new(uint64(2)), Commit: new(uint64(3))})
		abstains := map[groupID]bool{}
		for _, seat := range s.k.Seats() {
			abstains[seat.Arc.Group] = seat.Abstains
		}
		if want := (map[groupID]bool{7: true, 9: false}); !maps.Equal(abstains, want) {
			s.t.Errorf("whether each child abstains is %v, want %v", abstains, want)
		}
	})
}

func TestRefusedHandoverLeavesAFrozenArcsOwnCopyAlone(t *testing.T) {
	runSolo(t, 3, func(s *solo) {
		s.lead()
		s.handoverCopy = &seed{}
		s.enqueue(command{Reshape: &reshape{Freeze: true}}, nil)
		s.enqueue(command{Handover: &handover{Attempt: 1, Begin: &arc{Group: 9, Frozen: true}}}, nil)
		s.work()
		s.acknowledgeLog()
		if err := s.checkCopy(s.handoverCopy); err != nil || !s.arc.Frozen {
			s.t.Errorf("its copy has %v, and its arc is %+v", err, s.arc)
		}
	})
}
