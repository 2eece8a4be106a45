package pointers

import (
	"time"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/tracker"

	"github.com/michord/michord/internal/ring"
	"github.com/michord/michord/internal/wire"
)

const (
	// retryAfter is how long a proposal is given before it is made again.
	retryAfter = 2 * time.Second
	// An arc takes no writes during a transfer of leadership, so one that fails
	// is tried again ever more rarely: after retryAfter, doubled up to this often.
	maxYieldDoublings = 5
	// stallTime is how long an incoming hand-over may be idle.
	stallTime = 2 * patience
)

// stewardship is what a leader remembers between the steps of plan.
type stewardship struct {
	reviewDue bool
	awaited   uint64
	// watching means that time alone may change the plan.
	watching bool

	proposedFor uint64 // a revision
	proposedAt  time.Time
	raisedAt    time.Time // when it last proposed a level
	yields      int       // in this term
	yieldedAt   time.Time
	handingOver bool
	// blockedSince is since when its attempts at a hand-over have failed, or zero.
	blockedSince time.Time
	// lately has how far the log was applied at each of the last ticks, the oldest first.
	lately       [3]uint64
	lastReceived time.Time
}

// review takes the next step toward the arc's ideal, if one is due.
func (r *replica) review() {
	if !r.reviewDue {
		return
	}
	r.reviewDue, r.awaited, r.watching = false, 0, false
	if !r.leading || r.k.stopping.Load() {
		return
	}
	r.raiseLevel()
	next := plan(r.situation())
	r.awaited = next.awaited
	r.locked(func() { r.problem = next.problem })
	switch {
	case next.reshape != nil:
		if r.proposedFor != r.arc.Revision || time.Since(r.proposedAt) > retryAfter {
			r.proposedFor, r.proposedAt = r.arc.Revision, time.Now()
			r.enqueue(command{Reshape: next.reshape}, nil)
		}
	case next.yieldTo != 0 && !r.handingOver:
		if !r.yielded {
			r.yields = 0
		}
		if !r.yielded || time.Since(r.yieldedAt) > retryAfter<<min(max(r.yields-1, 0), maxYieldDoublings) {
			r.yieldedAt, r.yields = time.Now(), r.yields+1
			r.yield(next.yieldTo)
			return
		}
	}
	if next.handOver {
		r.startHandover()
	}
}

// stepDown reports whether there was a member to yield to.
func (r *replica) stepDown() bool {
	heir, found := r.heir()
	if found {
		r.yield(heir)
	}
	return found
}

// heir returns the member that could best take over from this one, if this one leads.
func (r *replica) heir() (number uint64, found bool) {
	if !r.leading {
		return 0, false
	}
	s := r.situation()
	for _, n := range s.ideal {
		if m, _ := r.arc.seatOf(n.Peer.ID); !n.Lost && !m.Learner && m.Number != r.number && s.current[m.Number] {
			return m.Number, true
		}
	}
	return 0, false
}

func (r *replica) situation() situation {
	a, nodes, repairAfter := r.arc, r.k.cfg.Ring, r.k.cfg.RepairAfter
	for _, m := range a.Members {
		n := nodes.Watch(m.Peer)
		r.watching = r.watching || n.Lost && n.LostFor < repairAfter
	}
	end := nodes.Watch(wire.Peer{ID: a.Span.End})
	r.watching = r.watching || end.Lost || end.Metrics.Usage.Full
	s := situation{
		arc:             a,
		self:            r.number,
		ideal:           ideal(nodes.Clockwise(a.Span.End), a, r.k.replicaCount(), repairAfter),
		orphaned:        orphans(end, repairAfter),
		stalled:         a.Incoming != nil && time.Since(r.lastReceived) > stallTime,
		handoverBlocked: !r.blockedSince.IsZero() && time.Since(r.blockedSince) > stallTime,
		damaged:         r.damage != sound,
		reachable:       map[uint64]bool{},
		current:         map[uint64]bool{},
		name:            nodes.Name,
	}
	if at, ok := splitPoint(nodes.Clockwise(ring.Next(a.Span.Start)), a.Span); ok {
		s.splitAt = &at
	}
	r.node.WithProgress(func(number uint64, _ raft.ProgressType, pr tracker.Progress) {
		s.reachable[number] = r.inTouch(number)
		s.current[number] = r.inTouch(number) && pr.State == tracker.StateReplicate && r.nearlyHas(pr.Match)
	})
	return s
}

// nearlyHas reports whether a member that has the log up to match could vote or lead
// without holding up writes for long: what it lacks is recent, or small.
func (r *replica) nearlyHas(match uint64) bool {
	switch {
	case match >= r.applied.Index:
		return true
	case match+keptEntries/2 < r.applied.Index:
		return false
	case match >= r.lately[0]:
		return true
	}
	lacking, err := r.log.Entries(match+1, r.applied.Index+1, maxPageBytes/2)
	return err == nil && uint64(len(lacking)) == r.applied.Index-match
}
