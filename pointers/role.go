package pointers

import (
	"time"

	"go.etcd.io/raft/v3"

	"github.com/michord/michord/pointers/internal/subscription"
)

// roleState is a replica's role in its group, as request handlers see it.
type roleState struct {
	// leader is the leader's number, or zero if none is known.
	leader uint64
	// leading means that this replica leads, and has applied everything that earlier leaders
	// committed. It does so in the term leaderTerm.
	leading    bool
	leaderTerm uint64
	// knownTerm is Raft's current term.
	knownTerm uint64
	// soleVoter means that the replica leads and is the only voter, so that it needs no lease.
	soleVoter bool
	// leaseStart is when the last heartbeat that a quorum acknowledged was sent.
	leaseStart subscription.Instant
	// transferStarted means that the replica has tried to transfer its leadership in this term.
	transferStarted bool
	// noVoteUntil is the time until which the replica helps no candidate. See lease.go.
	noVoteUntil time.Time

	// horizonBase is what the arc's horizon was at the time horizonBaseAt. See horizonAt.
	horizonBase   int64
	horizonBaseAt time.Time
	// problem tells an operator what a leader has yet to put right about its arc.
	problem string
	// disputed is a key near which the leader has found that the members differ, with
	// no majority to say which is right.
	disputed *string
	// unavailable means that the replica's rows must not be read, because it has stopped or they
	// are being replaced.
	unavailable bool
}

// updateRole brings the shared role in line with Raft's state. It runs before any message
// reveals that state, so a deposed leader has stopped serving before it can vote for its
// successor.
func (r *replica) updateRole() {
	status := r.raft.BasicStatus()
	leading := status.RaftState == raft.StateLeader && r.applied.Term == status.GetTerm()
	changed := leading != r.role.leading || leading && r.role.leaderTerm != status.GetTerm()
	alone := leading && r.machine.Arc.SoleVoter(r.number)
	overtaken := leading && r.machine.Arc.Horizon > r.role.horizonBase+int64(time.Since(r.role.horizonBaseAt)+time.Second)
	if !changed && !overtaken && status.Lead == r.role.leader && alone == r.role.soleVoter && status.GetTerm() == r.role.knownTerm {
		return
	}
	r.locked(func() {
		if changed {
			r.role = roleState{leading: leading, noVoteUntil: r.role.noVoteUntil}
			if leading {
				r.role.leaderTerm, r.role.problem = status.GetTerm(), "has a new leader"
			}
		}
		r.role.leader, r.role.soleVoter, r.role.knownTerm = status.Lead, alone, status.GetTerm()
		if changed || overtaken {
			r.role.horizonBase, r.role.horizonBaseAt = r.machine.Arc.Horizon, time.Now()
		}
	})
	if changed {
		r.failWaiters()
		if leading {
			r.subscriptions.table = subscription.NewTable(&r.machine, &r.subscriptions.history, r.host.sendUpdate)
		}
		r.rounds.renewDue, r.reconciler.due, r.maintenance.nextExpiry, r.reconciler.lastHandoverStep = true, true, 0, time.Now()
		r.comparison.nextAt, r.comparison.nextRow = time.Now().Add(firstCompareAfter), ""
		r.host.notifyListeners()
	}
}
