package pointers

import (
	"context"
	"time"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/michord/michord/pointers/internal/state"
)

// stampWindow is how long after it was stamped a write may still be applied, and so how long
// its receipt is kept. It is several times requestTimeout, and the rest allows for clocks that
// disagree.
const stampWindow = time.Minute

// proposalQueue has the commands that a leader has accepted and not yet applied. They are
// numbered in order, and last is the latest number.
type proposalQueue struct {
	last   uint64
	queued []*pb.Entry
	// firstQueued is the number of queued[0].
	firstQueued uint64
	waiting     map[uint64]chan<- proposalResult
}

type proposalResult struct {
	outcome state.Outcome
	err     error
}

// horizonAt returns the horizon that a leader puts in its commands. It runs stampWindow behind
// the wall clock. If an earlier leader with a fast clock has pushed it further, it goes on
// from there at the pace of real time. Otherwise receipts and the bodies of failed puts would
// pile up until the wall clock caught up.
func (role roleState) horizonAt(wall time.Time) int64 {
	return max(wall.Add(-stampWindow).UnixNano(), role.horizonBase+int64(time.Since(role.horizonBaseAt)))
}

// propose commits a command, and returns its outcome. Its error is a *notLeaderError, which
// says whether the command may yet be applied.
func (r *replica) propose(ctx context.Context, c state.Command) (state.Outcome, error) {
	answer := make(chan proposalResult, 1)
	if err := r.post(ctx, func() { r.enqueue(c, answer) }); err != nil {
		return state.Outcome{}, err
	}
	select {
	case v := <-answer:
		return v.outcome, v.err
	case <-ctx.Done():
		redirect := r.notLeader("a majority of its members did not answer in time")
		redirect.MayBeApplied = true
		return state.Outcome{}, redirect
	}
}

// enqueue adds a command to those that submitProposals will give to Raft together. answer may
// be nil.
func (r *replica) enqueue(c state.Command, answer chan<- proposalResult) {
	if !r.role.leading {
		if answer != nil {
			answer <- proposalResult{err: r.notLeader("")}
		}
		return
	}
	wall := r.host.cfg.Wall()
	r.proposals.last++
	c.Proposal, c.Now, c.Horizon = r.proposals.last, wall.UnixNano(), max(c.Horizon, r.role.horizonAt(wall))
	if len(r.proposals.queued) == 0 {
		r.proposals.firstQueued = c.Proposal
	}
	r.proposals.queued = append(r.proposals.queued, c.Entry())
	if answer != nil {
		r.proposals.waiting[c.Proposal] = answer
	}
}

func (r *replica) submitProposals() {
	entries := r.proposals.queued
	if len(entries) == 0 {
		return
	}
	r.proposals.queued = nil
	// An entry is matched to its proposer by term, so none may slip into the next.
	if r.raft.BasicStatus().GetTerm() == r.role.leaderTerm &&
		r.raft.Step(&pb.Message{Type: pb.MsgProp.Enum(), From: new(r.number), Entries: entries}) == nil {
		return
	}
	for p := r.proposals.firstQueued; p <= r.proposals.last; p++ {
		if answer := r.proposals.waiting[p]; answer != nil {
			answer <- proposalResult{err: r.notLeader("its leader is changing, or has too many writes waiting")}
			delete(r.proposals.waiting, p)
		}
	}
}

// resolveProposal gives an entry's outcome to the request that proposed it. The caller holds
// r.mu.
func (r *replica) resolveProposal(term, proposal uint64, o state.Outcome) {
	if answer := r.proposals.waiting[proposal]; answer != nil && term == r.role.leaderTerm {
		answer <- proposalResult{outcome: o}
		delete(r.proposals.waiting, proposal)
	}
}

// failWaiters releases every request that waits on this replica as the leader. Their proposals
// may still be committed by the next leader.
func (r *replica) failWaiters() {
	for _, answer := range r.proposals.waiting {
		redirect := r.notLeader("its leader changed")
		redirect.MayBeApplied = true
		answer <- proposalResult{err: redirect}
	}
	r.proposals.waiting, r.proposals.queued = map[uint64]chan<- proposalResult{}, nil
	r.endRounds(false)
}
