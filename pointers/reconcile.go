package pointers

import (
	"time"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/tracker"

	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/pointers/internal/plan"
	"github.com/michord/michord/pointers/internal/raftlog"
	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/ring"
)

const (
	// retryInterval is how long a proposal or a brief call is given before it is made again.
	retryInterval = 2 * time.Second
	// An arc takes no writes during a transfer of leadership, so a failed transfer is retried ever
	// more rarely. The pause starts at retryInterval, and doubles up to maxTransferDoublings
	// times.
	maxTransferDoublings = 5
	// stallTime is how long an incoming hand-over may be idle.
	stallTime = 2 * requestTimeout
)

// reconciler is what a leader remembers between the steps that bring its arc to the ideal.
type reconciler struct {
	// due makes the loop call reconcile. Any progress of the member awaited sets it.
	due     bool
	awaited uint64
	// pollEachTick means that the passing of time alone may change the plan.
	pollEachTick bool

	// proposedFor is the revision for which a change was last proposed, at proposedAt.
	proposedFor uint64
	proposedAt  time.Time
	// raisedAt is when a feature level was last proposed.
	raisedAt time.Time
	// transfers counts the attempts to transfer the leadership in this term.
	transfers     int
	transferredAt time.Time
	handingOver   bool
	// blockedSince is when the attempts at a hand-over began to fail, or zero.
	blockedSince time.Time
	// recentApplied has the applied index at each of the last ticks, the oldest first.
	recentApplied    [3]uint64
	lastHandoverStep time.Time
}

// reconcile takes the next step toward the arc's ideal, if one is due.
func (r *replica) reconcile() {
	if !r.reconciler.due {
		return
	}
	r.reconciler.due, r.reconciler.awaited, r.reconciler.pollEachTick = false, 0, false
	if !r.role.leading || r.host.router.stopping.Load() {
		return
	}
	r.raiseLevel()
	next := plan.NextStep(r.situation())
	r.reconciler.awaited = next.Awaited
	r.locked(func() { r.role.problem = next.Problem })
	switch {
	case (next.Change != nil && next.Change.Split != nil || next.TransferTo != 0 && r.transferDue()) && !r.drainLeases():
		return // A hand-over that began meanwhile would put off the transfer.
	case next.Change != nil:
		if r.reconciler.proposedFor != r.machine.Arc.Revision || time.Since(r.reconciler.proposedAt) > retryInterval {
			r.reconciler.proposedFor, r.reconciler.proposedAt = r.machine.Arc.Revision, time.Now()
			r.enqueue(state.Command{ArcChange: next.Change}, nil)
		}
	case next.TransferTo != 0 && r.transferDue():
		if !r.role.transferStarted {
			r.reconciler.transfers = 0
		}
		r.reconciler.transferredAt, r.reconciler.transfers = time.Now(), r.reconciler.transfers+1
		r.transferLeadership(next.TransferTo)
		return
	}
	if next.HandOver {
		r.startHandover()
	}
}

// transferDue reports whether the leader may try to transfer its leadership now.
func (r *replica) transferDue() bool {
	pause := retryInterval << min(max(r.reconciler.transfers-1, 0), maxTransferDoublings)
	return !r.reconciler.handingOver && (!r.role.transferStarted || time.Since(r.reconciler.transferredAt) > pause)
}

// stepDown starts a transfer of the leadership, and reports whether there was a member to take
// it.
func (r *replica) stepDown() bool {
	target, found := r.transferTarget()
	if found {
		r.transferLeadership(target)
	}
	return found
}

// transferTarget returns the member that could best take over, if this replica leads.
func (r *replica) transferTarget() (number uint64, found bool) {
	if !r.role.leading {
		return 0, false
	}
	s := r.situation()
	for _, n := range s.Ideal {
		if m, _ := r.machine.Arc.MemberOn(n.Peer.ID); !n.Lost && !m.Learner && m.Number != r.number && s.CaughtUp[m.Number] {
			return m.Number, true
		}
	}
	return 0, false
}

// situation gathers the facts on which the next step is decided.
func (r *replica) situation() plan.Situation {
	a, nodes, repairAfter := r.machine.Arc, r.host.cfg.Ring, r.host.cfg.RepairAfter
	for _, m := range a.Members {
		n := nodes.Watch(m.Peer)
		r.reconciler.pollEachTick = r.reconciler.pollEachTick || n.Lost && n.LostFor < repairAfter
	}
	end := nodes.Watch(wire.Peer{ID: a.Span.End})
	r.reconciler.pollEachTick = r.reconciler.pollEachTick || end.Lost || end.Metrics.Usage.Full
	s := plan.Situation{
		Arc:             a,
		Self:            r.number,
		Ideal:           plan.IdealMembers(nodes.Clockwise(a.Span.End), a, r.host.nodes.replicaCount(), repairAfter),
		Orphaned:        plan.OrphansArc(end, repairAfter),
		Stalled:         a.Incoming != nil && time.Since(r.reconciler.lastHandoverStep) > stallTime,
		HandoverBlocked: !r.reconciler.blockedSince.IsZero() && time.Since(r.reconciler.blockedSince) > stallTime,
		Damaged:         r.health.damage != raftlog.Undamaged,
		Reachable:       map[uint64]bool{},
		CaughtUp:        map[uint64]bool{},
		Name:            nodes.Name,
	}
	if at, ok := plan.SplitPoint(nodes.Clockwise(ring.Next(a.Span.Start)), a.Span); ok {
		s.SplitAt = &at
	}
	r.raft.WithProgress(func(number uint64, _ raft.ProgressType, pr tracker.Progress) {
		s.Reachable[number] = r.recentlyActive(number)
		s.CaughtUp[number] = r.recentlyActive(number) && pr.State == tracker.StateReplicate && r.nearlyCaughtUp(pr.Match)
	})
	return s
}

// nearlyCaughtUp reports whether a member that has the log up to match could vote or lead
// without holding up writes for long. That is so if what it lacks is either recent or small.
func (r *replica) nearlyCaughtUp(match uint64) bool {
	switch {
	case match >= r.applied.Index:
		return true
	case match+raftlog.KeptEntries/2 < r.applied.Index:
		return false
	case match >= r.reconciler.recentApplied[0]:
		return true
	}
	lacking, err := r.log.Entries(match+1, r.applied.Index+1, state.MaxPageBytes/2)
	return err == nil && uint64(len(lacking)) == r.applied.Index-match
}
