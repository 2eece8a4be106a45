package pointers

import (
	"go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"
)

// runoffTicks leaves time for another member's vote to settle the election first, and
// is well short of any rival's timeout.
const runoffTicks = 3

// runoff settles a split vote: of the candidates in one term, the one with the lowest number
// campaigns again early. Election timeouts are whole ticks, so two members that tick in step
// would otherwise split each further vote with a chance of one in electionTicks.
//
// It does not endanger a lease. A campaign starts with a pre-vote, and a member drops
// pre-votes and their answers during its vote blackout.
type runoff struct {
	// term is the last term in which this member met a rival.
	term   uint64
	waited int
	// off means that a rival has a lower number, or that the term has had a leader.
	off bool
}

// meet takes note of a request for a vote.
func (o *runoff) meet(own raft.BasicStatus, request *pb.Message) {
	if own.RaftState != raft.StateCandidate || request.GetTerm() != own.GetTerm() {
		return
	}
	if o.term != own.GetTerm() {
		*o = runoff{term: own.GetTerm()}
	}
	o.off = o.off || request.GetFrom() < own.ID
}

// due is called at each tick, and reports whether to campaign again. It looks for a
// leader and not at the state, since Raft makes a follower of a candidate that can no
// longer win, though no rival may have won either.
func (o *runoff) due(own raft.BasicStatus) bool {
	o.off = o.off || own.Lead != raft.None
	if o.off || o.term != own.GetTerm() {
		return false
	}
	o.waited++
	return o.waited == runoffTicks
}
