package pointers

import (
	"errors"
	"testing"
	"time"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/pointers/internal/statetest"
	"github.com/michord/michord/pointers/internal/subscription"
	"github.com/michord/michord/ring"
)

// settle serves the subscribers, and commits all that the leader proposes.
func (s *solo) settle() {
	for range 3 {
		s.serveSubscribers()
		s.work()
		s.acknowledgeLog()
	}
}

func (s *solo) commit(c state.Command) {
	s.enqueue(c, nil)
	s.settle()
}

// leadWithLeases leads an arc that has the feature level for read leases.
func (s *solo) leadWithLeases() {
	s.lead()
	s.acknowledgeRound()
	s.commit(state.Command{Level: levelLeases})
}

// openAsMember opens a session for member 3, which never answers.
func (s *solo) openAsMember(session uint64, watch *subscription.Filter) error {
	defer s.settle()
	return s.openSession(ring.ID{}, subscribeRequest{statetest.IDAt(3), subscription.Open{Session: session, Member: true, Watch: watch}})
}

// startPut proposes a put, and returns where its outcome will arrive.
func (s *solo) startPut(key, body string) chan proposalResult {
	answer, w := make(chan proposalResult, 1), statetest.PutOf(key, body)
	w.Stamp = time.Now().UnixNano()
	s.enqueue(state.Command{Write: w}, answer)
	s.settle()
	return answer
}

func TestSilentReaderHoldsUpAnOverwriteAndASplitForOneLease(t *testing.T) {
	runSolo(t, 3, func(s *solo) {
		s.leadWithLeases()
		statetest.NoError(t, s.openAsMember(1, nil))
		if len(s.startPut("k", "first")) == 0 {
			t.Fatal("a creation waits")
		}
		last := s.log.Last()
		overwrite := s.startPut("k", "second")
		if s.log.Last() != last {
			t.Fatal("an overwrite is in the log while a lease is in force")
		}
		s.commit(state.Command{ArcChange: &state.ArcChange{Revision: s.machine.Arc.Revision, Split: &state.Split{At: statetest.IDAt(9), Child: 9}}})
		if s.machine.Arc.Span != state.WholeRing {
			t.Fatal("the arc has split while a lease is in force")
		}
		began := time.Now()
		for session := uint64(2); !s.drainLeases() || len(overwrite) == 0; session++ {
			if time.Sleep(tick); time.Since(began) > 3*time.Second {
				t.Fatalf("after 3 s the flag is %v, and %d writes are held", s.machine.Arc.Leased, len(s.subscriptions.held))
			}
			s.tickSubscriptions()
			if s.openAsMember(session, nil) == nil {
				t.Fatal("it gives a lease while it drains them")
			}
		}
	})
}

func TestDeposedLeaderRefusesTheWritesThatItHeld(t *testing.T) {
	runSolo(t, 3, func(s *solo) {
		s.leadWithLeases()
		statetest.NoError(t, s.openAsMember(1, nil))
		s.startPut("k", "first")
		overwrite := s.startPut("k", "second")
		s.hear(2, 3, pb.MsgHeartbeat, &pb.Message{})
		if redirect, ok := errors.AsType[*notLeaderError]((<-overwrite).err); !ok || redirect.MayBeApplied {
			t.Errorf("the write ends with %+v", redirect)
		}
	})
}

func TestLeaderOnItsWayOutGivesNoLease(t *testing.T) {
	for name, leave := range map[string]func(*solo){
		"transfer": func(s *solo) { s.transferLeadership(3) },
		"stop":     func(s *solo) { s.host.router.stopping.Store(true) },
	} {
		runSolo(t, 3, func(s *solo) {
			s.leadWithLeases()
			leave(s)
			if err := s.openAsMember(1, nil); err == nil || s.subscriptions.table.NeedsFlag() {
				t.Errorf("%s: it opens a session for a lease: %v", name, err)
			}
			statetest.NoError(t, s.openAsMember(2, &subscription.Filter{Key: "k"}))
		})
	}
}

// The lost leader's clock was ahead, so the positions that it gave out are ahead of this node's horizon.
func TestLossOfWritesMovesTheChangeClockPastEveryPosition(t *testing.T) {
	runSolo(t, 3, func(s *solo) {
		lost := time.Now().Add(stampWindow/2 - stampWindow).UnixNano()
		rebuilt := state.Arc{Level: levelLeases}
		if s.host.cfg.resetWatches(&rebuilt); rebuilt.Changed <= lost {
			t.Errorf("a rebuilt arc is at %d, and a watch may be at %d", rebuilt.Changed, lost)
		}
		for level, want := range map[int]int64{0: 0, levelLeases: s.host.cfg.positionFloor()} {
			m := statetest.NewMachine(s.host.cfg.DB, state.Arc{Group: 2, Level: level, Span: ring.Span{Start: statetest.IDAt(5), End: statetest.IDAt(9)}})
			m.ApplyArcChange(state.ArcChange{Relink: &state.Relink{Group: 2, Start: statetest.IDAt(1), Changed: s.host.cfg.positionFloor()}})
			if m.Arc.Changed != want {
				t.Errorf("at level %d, an arc that has taken over lost keys is at %d", level, m.Arc.Changed)
			}
		}
	})
}

func (s *solo) ban(node byte) {
	statetest.NoError(s.t, s.host.cfg.Ring.Ban(s.t.Context(), []ring.Node{{Peer: wire.Peer{ID: statetest.IDAt(node)}, Name: "gone"}}))
}

func TestNodeThatIsGoneCanOnlyGiveItsLeaseBack(t *testing.T) {
	runSolo(t, 3, func(s *solo) {
		s.leadWithLeases()
		s.host.replicas.byGroup[s.group] = s.replica
		s.ban(3)
		s.host.router.deliverRequest(statetest.IDAt(3), subscription.Request{Group: s.group, Renew: 2})
		s.host.router.deliverRequest(statetest.IDAt(3), subscription.Request{Group: s.group, Close: true})
		if len(s.sessionRequests) != 2 || (<-s.sessionRequests).Renew != 0 || !(<-s.sessionRequests).Close {
			t.Error("its renewal reaches the leader, or its closing does not")
		}
		if s.openAsMember(1, nil) == nil {
			t.Error("it opens a session")
		}
	})
}

func TestForgottenLeaderGivesNoLease(t *testing.T) {
	runSolo(t, 3, func(s *solo) {
		rt, id := s.host.router, ring.KeyID("k")
		open, _ := rt.leases.cache.Ask(subscription.Need{ID: id, Key: "k"}, rt.cfg.now())
		s.ban(2)
		rt.receiveUpdate(statetest.IDAt(2), subscription.Update{
			Session: open.Session, Number: 1, Opened: &subscription.Opened{Group: 2}, Renewed: 1,
			Grants: []subscription.GrantChange{{ID: id, Record: &Record{Generation: 1}}},
		})
		if _, ok := rt.Local("k"); ok {
			t.Error("a read is answered under its grant")
		}
	})
}
