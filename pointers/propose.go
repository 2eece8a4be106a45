package pointers

import (
	"context"
	"time"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/pointers/internal/subscription"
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
	waiting     map[uint64]proposal
}

// proposal is a command that a leader has accepted.
type proposal struct {
	command state.Command
	// answer is nil if no request waits for the outcome.
	answer chan<- proposalResult
	// write is set if the command may change keys. No grant on them is given until it has ended.
	write *subscription.Write
}

func (p proposal) resolve(result proposalResult) {
	if p.answer != nil {
		p.answer <- result
	}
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

// enqueue accepts a command, and proposes it as soon as no read lease stands in its way. answer
// may be nil.
func (r *replica) enqueue(c state.Command, answer chan<- proposalResult) {
	switch p := (proposal{command: c, answer: answer}); {
	case !r.role.leading:
		p.resolve(proposalResult{err: r.notLeader("")})
	case !r.holdForGrants(&p):
		r.queue(p)
	}
}

// queue adds a proposal to those that submitProposals will give to Raft together.
func (r *replica) queue(p proposal) {
	c, wall := p.command, r.host.cfg.Wall()
	r.proposals.last++
	c.Proposal, c.Now, c.Horizon = r.proposals.last, wall.UnixNano(), max(c.Horizon, r.role.horizonAt(wall))
	if len(r.proposals.queued) == 0 {
		r.proposals.firstQueued = c.Proposal
	}
	r.proposals.queued = append(r.proposals.queued, c.Entry())
	r.proposals.waiting[c.Proposal] = p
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
	for number := r.proposals.firstQueued; number <= r.proposals.last; number++ {
		p := r.proposals.waiting[number]
		delete(r.proposals.waiting, number)
		r.finishProposal(p, r.applied.Index)
		p.resolve(proposalResult{err: r.notLeader("its leader is changing, or has too many writes waiting")})
	}
}

// resolveProposal gives an entry's outcome to the request that proposed it. The caller holds r.mu.
func (r *replica) resolveProposal(e *pb.Entry, number uint64, o state.Outcome) {
	if p, ok := r.proposals.waiting[number]; ok && e.GetTerm() == r.role.leaderTerm {
		delete(r.proposals.waiting, number)
		r.finishProposal(p, e.GetIndex())
		p.resolve(proposalResult{outcome: o})
	}
}

// failWaiters releases every request that waits on this replica as the leader. Their proposals
// may still be committed by the next leader.
func (r *replica) failWaiters() {
	for _, p := range r.proposals.waiting {
		redirect := r.notLeader("its leader changed")
		redirect.MayBeApplied = true
		p.resolve(proposalResult{err: redirect})
	}
	r.proposals.waiting, r.proposals.queued = map[uint64]proposal{}, nil
	r.dropSubscribers()
	r.endRounds(false)
}
