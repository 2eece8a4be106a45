package pointers

import (
	"slices"
	"testing"

	"go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"
)

func TestOnlyTheLowestOfRivalsCampaignsAgainEarly(t *testing.T) {
	const own, term = 5, 7
	status := func(state raft.StateType, term uint64) raft.BasicStatus {
		return raft.BasicStatus{ID: own, HardState: &pb.HardState{Term: &term}, SoftState: raft.SoftState{RaftState: state}}
	}
	candidate := status(raft.StateCandidate, term)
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
		"the rival has won":      {[]request{{6, term}}, status(raft.StateFollower, term), nil},
		"it has won":             {[]request{{6, term}}, status(raft.StateLeader, term), nil},
		"it is in the next term": {[]request{{6, term}}, status(raft.StateCandidate, term+1), nil},
	} {
		o := runoff{term: term - 1, waited: runoffTicks, conceded: true}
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
