package pointers

import (
	"context"
	"time"

	pb "go.etcd.io/raft/v3/raftpb"
)

// stampWindow is how long after it was stamped a write may still be applied,
// and so how long its receipt is kept. It is several times the patience of a
// request, and the rest allows for clocks that disagree.
const stampWindow = time.Minute

// proposals are the commands that a leader has taken and not yet applied.
type proposals struct {
	lastProposal uint64
	queued       []*pb.Entry
	firstQueued  uint64 // the proposal number of queued[0]
	waiting      map[uint64]chan<- verdict
}

type verdict struct {
	outcome outcome
	err     error
}

// horizonAt runs a stampWindow behind the wall clock. Where a leader with a
// fast clock has pushed the horizon further, it goes on from there at the pace
// of real time, or receipts and orphans would pile up until the wall caught up.
func (s standing) horizonAt(wall time.Time) int64 {
	return max(wall.Add(-stampWindow).UnixNano(), s.horizonThen+int64(time.Since(s.horizonSince)))
}

// propose commits a command. Its error is a *detour.
func (r *replica) propose(ctx context.Context, c command) (outcome, error) {
	answer := make(chan verdict, 1)
	if err := r.do(ctx, func() { r.enqueue(c, answer) }); err != nil {
		return outcome{}, err
	}
	select {
	case v := <-answer:
		return v.outcome, v.err
	case <-ctx.Done():
		d := r.detour("a majority of its members did not answer in time")
		d.Maybe = true
		return outcome{}, d
	}
}

// enqueue adds a command to those that submit will propose together. answer
// may be nil.
func (r *replica) enqueue(c command, answer chan<- verdict) {
	if !r.leading {
		if answer != nil {
			answer <- verdict{err: r.detour("")}
		}
		return
	}
	wall := r.k.cfg.Wall()
	r.lastProposal++
	c.Proposal, c.Now, c.Horizon = r.lastProposal, wall.UnixNano(), max(c.Horizon, r.horizonAt(wall))
	if len(r.queued) == 0 {
		r.firstQueued = c.Proposal
	}
	r.queued = append(r.queued, c.entry())
	if answer != nil {
		r.waiting[c.Proposal] = answer
	}
}

func (r *replica) submit() {
	entries := r.queued
	if len(entries) == 0 {
		return
	}
	r.queued = nil
	// An entry is matched to its proposer by term, so none may slip into the next.
	if r.node.BasicStatus().GetTerm() == r.ledTerm &&
		r.node.Step(&pb.Message{Type: pb.MsgProp.Enum(), From: new(r.number), Entries: entries}) == nil {
		return
	}
	for p := r.firstQueued; p <= r.lastProposal; p++ {
		if answer := r.waiting[p]; answer != nil {
			answer <- verdict{err: r.detour("its leader is changing, or has too many writes waiting")}
			delete(r.waiting, p)
		}
	}
}

// answer tells the proposer of an entry its outcome. r.mu is held.
func (r *replica) answer(term, proposal uint64, o outcome) {
	if answer := r.waiting[proposal]; answer != nil && term == r.ledTerm {
		answer <- verdict{outcome: o}
		delete(r.waiting, proposal)
	}
}

// resign releases all who wait on this member as the leader.
func (r *replica) resign() {
	for _, answer := range r.waiting {
		d := r.detour("its leader changed")
		d.Maybe = true
		answer <- verdict{err: d}
	}
	r.waiting, r.queued = map[uint64]chan<- verdict{}, nil
	r.endRounds(false)
}
