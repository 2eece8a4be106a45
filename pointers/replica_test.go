package pointers

import (
	"log/slog"
	"maps"
	"testing"
	"testing/synctest"
	"time"

	"go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/formats/codec"
	"github.com/michord/michord/internal/sim/memnet"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/metrics"
	"github.com/michord/michord/pointers/internal/raftlog"
	"github.com/michord/michord/pointers/internal/snapshot"
	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/pointers/internal/statetest"
	"github.com/michord/michord/ring"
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
		s, db := &solo{t: t}, statetest.OpenDB(t)
		h := isolatedHost(t, db, func() time.Time { return time.Now().Add(s.skew) })
		a := state.Arc{Group: 1, Previous: 1, Members: statetest.NewVoters(voters), NextNumber: uint64(voters + 1)}
		var b disk.Batch
		raftlog.NewSaved(raftlog.InitialPosition, 1, a, []state.Segment{state.NewSegment(a.Span)}).Put(&b)
		statetest.NoError(t, db.Write(&b))
		s.start(h)
		test(s)
	})
}

// isolatedHost is on a network with no other node.
func isolatedHost(t *testing.T, db *disk.DB, wall func() time.Time) *Host {
	log := slog.New(slog.DiscardHandler)
	endpoint := wire.NewEndpoint(statetest.IDAt(1), memnet.New(func(int, int) time.Duration { return 0 }).Transport(0, statetest.IDAt(1)))
	nodes, err := ring.New(ring.Config{Endpoint: endpoint, DB: db, Log: log, Report: func() metrics.Report { return metrics.Report{} }})
	statetest.NoError(t, err)
	h := NewHost(Config{Endpoint: endpoint, DB: db, Ring: nodes, Log: log, Wall: wall, Fail: func(err error) { t.Error(err) }})
	t.Cleanup(func() {
		h.Close()
		nodes.Close()
		statetest.NoError(t, endpoint.Close())
	})
	return h
}

// start loads the member from the disk, as after a crash.
func (s *solo) start(h *Host) {
	states, err := h.savedReplicas()
	statetest.NoError(s.t, err)
	s.replica, err = h.newReplica(states[0])
	statetest.NoError(s.t, err)
}

// work is processReady without the reconciler, whose ring is empty.
func (s *solo) work() {
	s.submitProposals()
	for s.startRound(); s.raft.HasReady(); s.startRound() {
		statetest.NoError(s.t, s.handleReady(s.raft.Ready()))
	}
}

func envelopeOf(from, term uint64, kind pb.MessageType, m *pb.Message) raftEnvelope {
	m.Type, m.From, m.To, m.Term = kind.Enum(), new(from), new(uint64(1)), new(term)
	return raftEnvelope{Group: 1, From: from, To: 1, Raft: state.Marshal(m), sender: statetest.IDAt(byte(from))}
}

func (s *solo) hear(from, term uint64, kind pb.MessageType, m *pb.Message) {
	s.receive(envelopeOf(from, term, kind, m))
	s.work()
}

// lead wins term 2 with the help of member 2.
func (s *solo) lead() {
	time.Sleep(voteBlackout)
	statetest.NoError(s.t, s.raft.Campaign())
	s.work()
	s.hear(2, 2, pb.MsgPreVoteResp, &pb.Message{})
	s.hear(2, 2, pb.MsgVoteResp, &pb.Message{})
	s.acknowledgeLog()
	if !s.role.leading {
		s.t.Fatalf("it does not lead: %v", s.raft.BasicStatus())
	}
}

func (s *solo) acknowledgeLog() {
	s.hear(2, s.term, pb.MsgAppResp, &pb.Message{Index: new(s.log.Last().Index)})
}

// acknowledgeRound answers the latest heartbeat, whose context is Raft's count of rounds.
func (s *solo) acknowledgeRound() {
	s.hear(2, s.term, pb.MsgHeartbeatResp, &pb.Message{Context: []byte{byte(s.rounds.lastRound), 7: 0}})
}

func (s *solo) wantLease(want bool, when string) {
	s.t.Helper()
	if got := s.role.hasLease(s.host.cfg.now()); got != want {
		s.t.Fatalf("%s, the lease holds: %v", when, got)
	}
}

// appendPuts has member 2, as the leader of a term, send one put for each key.
func (s *solo) appendPuts(term uint64, after state.LogPosition, commit uint64, keys ...string) {
	m := &pb.Message{Index: new(after.Index), LogTerm: new(after.Term), Commit: new(commit)}
	for i, key := range keys {
		data := codec.Encode(state.Command{Write: statetest.PutOf(key, key)})
		m.Entries = append(m.Entries, &pb.Entry{Term: new(term), Index: new(after.Index + 1 + uint64(i)), Data: data})
	}
	s.hear(2, term, pb.MsgApp, m)
}

func (s *solo) holds(key string) bool {
	r, err := s.machine.Record(key)
	statetest.NoError(s.t, err)
	return r != nil
}

func TestLeaseRunsFromBeforeTheHeartbeatWasSent(t *testing.T) {
	runSolo(t, 3, func(s *solo) {
		s.lead()
		s.wantLease(false, "before any heartbeat is answered")
		time.Sleep(leaseDuration - time.Millisecond)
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
		s.skew = leaseDuration
		s.wantLease(false, "after the machine slept")
		s.skew = 0
		s.wantLease(true, "had it not")
		s.transferLeadership(3)
		s.rounds.renewDue = true
		s.work()
		s.acknowledgeRound()
		s.wantLease(false, "after it asked another to take over")
	})
}

func TestMemberKeepsItsVoteBlackoutAcrossARestart(t *testing.T) {
	runSolo(t, 3, func(s *solo) {
		time.Sleep(voteBlackout)
		s.hear(2, 2, pb.MsgHeartbeat, &pb.Message{})
		s.start(s.host)
		ask := func() {
			s.hear(3, 3, pb.MsgVote, &pb.Message{Index: new(raftlog.InitialPosition.Index), LogTerm: new(raftlog.InitialPosition.Term)})
		}
		time.Sleep(leaseDuration)
		if ask(); s.vote != raft.None {
			s.t.Fatal("it voted while the leader may have had a lease")
		}
		time.Sleep(voteBlackout - leaseDuration)
		ask()
		if s.start(s.host); s.vote != 3 || s.term != 3 {
			s.t.Errorf("its disk has a vote for %d in term %d", s.vote, s.term)
		}
	})
}

func TestReaderIsAnsweredWhenTheLeaderIsLeftAlone(t *testing.T) {
	runSolo(t, 2, func(s *solo) {
		s.lead()
		confirmed := make(chan bool, 1)
		s.rounds.readers = append(s.rounds.readers, confirmed)
		s.enqueue(state.Command{ArcChange: &state.ArcChange{RemoveReplica: 2}}, nil)
		s.work()
		s.acknowledgeLog()
		if len(confirmed) == 0 || !<-confirmed {
			s.t.Error("it waits for a heartbeat that no member is left to answer")
		}
	})
}

func TestOverruledEntriesStayGoneAfterARestart(t *testing.T) {
	runSolo(t, 3, func(s *solo) {
		s.appendPuts(2, raftlog.InitialPosition, 2, "committed", "overruled", "overruled too")
		s.appendPuts(3, state.LogPosition{Index: 2, Term: 2}, 2, "instead")
		if s.start(s.host); s.log.Last() != (state.LogPosition{Index: 3, Term: 3}) || !s.holds("committed") {
			s.t.Errorf("the log ends at %+v, and is applied up to %+v", s.log.Last(), s.applied)
		}
	})
}

func TestCompactedLogIsReadBack(t *testing.T) {
	runSolo(t, 3, func(s *solo) {
		for range 10 {
			s.ticks++
			s.appendPuts(2, s.log.Last(), s.log.Last().Index, make([]string, raftlog.KeptEntries/2)...)
		}
		last := s.log.Last()
		s.start(s.host)
		if kept := last.Index - s.log.Compacted.Index; s.log.Last() != last || kept < raftlog.KeptEntries || kept > 2*raftlog.KeptEntries {
			s.t.Errorf("the log runs from %+v to %+v, and had run to %+v", s.log.Compacted, s.log.Last(), last)
		}
	})
}

// The disk was copied while it had entries that a later leader overruled. That
// leader takes the log to match its own, as it did before the disk was restored.
func TestOldDiskDoesNotCommitOverruledEntries(t *testing.T) {
	runSolo(t, 3, func(s *solo) {
		s.appendPuts(2, raftlog.InitialPosition, 1, "committed", "overruled")
		beat := func(commit state.LogPosition) {
			env := envelopeOf(3, 3, pb.MsgHeartbeat, &pb.Message{Commit: new(commit.Index)})
			env.CommitTerm = commit.Term
			s.receive(env)
			s.work()
		}
		beat(state.LogPosition{Index: 2, Term: 2})
		beat(state.LogPosition{Index: 3, Term: 3})
		beat(state.LogPosition{Index: 9, Term: 3})
		if !s.holds("committed") || s.holds("overruled") {
			s.t.Errorf("it has applied up to %+v", s.applied)
		}
	})
}

func TestSnapshotReplacesOnlyALogThatLacksIt(t *testing.T) {
	runSolo(t, 3, func(s *solo) {
		s.appendPuts(2, raftlog.InitialPosition, 2, "a", "b", "c")
		restore := func(at state.LogPosition) {
			statetest.NoError(s.t, s.restore(raftlog.NewSaved(at, 1, s.machine.Arc, []state.Segment{state.NewSegment(s.machine.Arc.Span)}), &disk.Batch{}))
			s.start(s.host)
		}
		if restore(state.LogPosition{Index: 3, Term: 2}); s.log.Last() != (state.LogPosition{Index: 4, Term: 2}) || !s.holds("a") {
			s.t.Fatalf("it gave up an entry that it had acknowledged: its log ends at %+v", s.log.Last())
		}
		if restore(state.LogPosition{Index: 3, Term: 3}); s.log.Last() != (state.LogPosition{Index: 3, Term: 3}) || s.holds("a") {
			s.t.Errorf("it kept its own state: its log ends at %+v", s.log.Last())
		}
	})
}

// The disk was copied while the split was in the log and not yet applied, so the node
// may since have voted and acknowledged writes in the child.
func TestChildOfARewoundMemberRecoversByItself(t *testing.T) {
	runSolo(t, 3, func(s *solo) {
		appendSplit := func(index uint64, child state.GroupID, id byte) {
			entry := state.Command{ArcChange: &state.ArcChange{Revision: index - 2, Split: &state.Split{At: statetest.IDAt(id), Child: child}}}.Entry()
			entry.Term, entry.Index = new(uint64(2)), new(index)
			last := s.log.Last()
			s.hear(2, 2, pb.MsgApp, &pb.Message{Index: new(last.Index), LogTerm: new(last.Term), Entries: []*pb.Entry{entry}})
		}
		appendSplit(2, 7, 100)
		s.host.cfg.Ring.NoteRewind()
		s.recovery.floor, s.recovery.floorRewind = state.LogPosition{Index: 2, Term: 2}, s.host.cfg.Ring.Rewound()
		statetest.NoError(s.t, s.watchRecovery())
		s.start(s.host)
		appendSplit(3, 9, 200)
		s.hear(2, 2, pb.MsgApp, &pb.Message{Index: new(uint64(3)), LogTerm: new(uint64(2)), Commit: new(uint64(3))})
		abstains := map[state.GroupID]bool{}
		for _, status := range s.host.Replicas() {
			abstains[status.Arc.Group] = status.Abstains
		}
		if want := (map[state.GroupID]bool{7: true, 9: false}); !maps.Equal(abstains, want) {
			s.t.Errorf("whether each child abstains is %v, want %v", abstains, want)
		}
	})
}

func TestRefusedHandoverLeavesAFrozenArcsOwnCopyAlone(t *testing.T) {
	runSolo(t, 3, func(s *solo) {
		s.lead()
		s.copies.handover = &snapshot.Outgoing{}
		s.enqueue(state.Command{ArcChange: &state.ArcChange{Freeze: true}}, nil)
		s.enqueue(state.Command{Handover: &state.HandoverStep{Attempt: 1, Begin: &state.Arc{Group: 9, Frozen: true}}}, nil)
		s.work()
		s.acknowledgeLog()
		if err := s.checkCopy(s.copies.handover); err != nil || !s.machine.Arc.Frozen {
			s.t.Errorf("its copy has %v, and its arc is %+v", err, s.machine.Arc)
		}
	})
}
