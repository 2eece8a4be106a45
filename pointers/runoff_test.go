package pointers

import (
	"slices"
	"testing"
	"time"

	"go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/michord/michord/pointers/internal/statetest"
)

func TestOnlyTheLowestOfRivalsCampaignsAgainEarly(t *testing.T) {
	const own, term = 5, 7
	status := func(state raft.StateType, term, lead uint64) raft.BasicStatus {
		return raft.BasicStatus{ID: own, HardState: &pb.HardState{Term: &term}, SoftState: raft.SoftState{RaftState: state, Lead: lead}}
	}
	candidate := status(raft.StateCandidate, term, raft.None)
	type request struct{ from, term uint64 }
	for name, c := range map[string]struct {
		requests []request
		then     raft.BasicStatus
		want     []int // the ticks at which it is due
	}{
		"no rival":               {nil, candidate, nil},
		"a higher rival":         {[]request{{6, term}}, candidate, []int{runoffTicks}},
		"a lower rival":          {[]request{{4, term}}, candidate, nil},
		"both":                   {[]request{{4, term}, {6, term}}, candidate, nil},
		"a late request":         {[]request{{4, term - 1}, {6, term}}, candidate, []int{runoffTicks}},
		"the rival has won":      {[]request{{6, term}}, status(raft.StateFollower, term, 6), nil},
		"it has won":             {[]request{{6, term}}, status(raft.StateLeader, term, own), nil},
		"it is in the next term": {[]request{{6, term}}, status(raft.StateCandidate, term+1, raft.None), nil},
	} {
		o := runoff{term: term - 1, waited: runoffTicks, off: true}
		for _, r := range c.requests {
			o.meet(candidate, &pb.Message{From: &r.from, Term: &r.term})
		}
		var got []int
		for tick := 1; tick <= 2*electionTicks; tick++ {
			if o.due(c.then) {
				got = append(got, tick)
			}
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: it is due at the ticks %v, want %v", name, got, c.want)
		}
	}
}

// awaitRunoff ticks for less than any timeout of Raft's, and expects a new campaign.
func (s *solo) awaitRunoff() {
	s.t.Helper()
	for range 750 * time.Millisecond / tick {
		statetest.NoError(s.t, s.tick())
		s.work()
	}
	if status := s.raft.BasicStatus(); status.RaftState != raft.StatePreCandidate {
		s.t.Fatalf("it has not campaigned again: %v", status)
	}
}

func TestSplitVoteIsFollowedByARunoff(t *testing.T) {
	for name, rivals := range map[string][]uint64{"the third member is silent": {2}, "all three stand": {2, 3}} {
		t.Run(name, func(t *testing.T) {
			runSolo(t, 3, func(s *solo) {
				time.Sleep(voteBlackout)
				statetest.NoError(s.t, s.raft.Campaign())
				s.work()
				s.hear(2, 2, pb.MsgPreVoteResp, &pb.Message{})
				for _, rival := range rivals {
					s.hear(rival, 2, pb.MsgVote, &pb.Message{})
					s.hear(rival, 2, pb.MsgVoteResp, &pb.Message{Reject: new(true)})
				}
				s.awaitRunoff()
			})
		})
	}
}

// A member that was asked to take over is a candidate while its vote blackout still holds.
func TestRunoffKeepsTheVoteBlackout(t *testing.T) {
	runSolo(t, 3, func(s *solo) {
		s.hear(2, 2, pb.MsgHeartbeat, &pb.Message{})
		s.hear(2, 2, pb.MsgTimeoutNow, &pb.Message{})
		statetest.NoError(s.t, s.raft.Step(s.election.pendingTransfer))
		s.work()
		s.hear(3, 3, pb.MsgVote, &pb.Message{Context: []byte(transferContext)})
		s.awaitRunoff()
		if s.hear(3, 4, pb.MsgPreVoteResp, &pb.Message{}); s.term != 3 {
			s.t.Errorf("it stands in term %d while the leader may have a lease", s.term)
		}
		time.Sleep(voteBlackout)
		if s.hear(3, 4, pb.MsgPreVoteResp, &pb.Message{}); s.term != 4 {
			s.t.Errorf("it is still in term %d after its vote blackout", s.term)
		}
	})
}
