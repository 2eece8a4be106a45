package pointers

import (
	"context"
	"encoding/binary"
	"slices"
	"time"

	"go.etcd.io/raft/v3"

	"github.com/michord/michord/pointers/internal/raftlog"
	"github.com/michord/michord/pointers/internal/subscription"
)

// A lease lets a leader answer linearizable reads without asking its members. That is safe
// only if no other leader can commit a write while the lease lasts, and if the leader already
// has every committed write. Five rules ensure it:
//
//   - The lease runs from before a heartbeat was sent that a quorum then acknowledged.
//   - For a blackout period after it hears from a leader, and after it starts, a member helps
//     no other candidate. Any quorum for an election includes a member that acknowledged the
//     heartbeat, and its blackout began later than the lease and lasts longer.
//   - The lease ends by the monotonic clock or by the wall clock, whichever comes first. At
//     least one of them runs on while a process is stopped or a machine sleeps.
//   - A leader that has asked another member to take over has no lease for the rest of its
//     term, since that election ignores the blackout.
//   - The leader applies an entry before it tells anyone that the entry is committed.
//
// The two durations are a contract between versions, whose nodes share arcs during an upgrade.
// No version may hold a longer lease or keep a shorter blackout, except behind a new feature
// level.
const (
	// leaseDuration is how long after sending a heartbeat that a quorum acknowledges a leader may
	// read alone.
	leaseDuration = 1500 * time.Millisecond
	// voteBlackout is how long after hearing from a leader a member helps no candidate. It is
	// longer than the lease, to allow for clocks that run at different rates.
	voteBlackout = leaseDuration + leaseDuration/6
	// renewTicks separates the heartbeats that renew the lease.
	renewTicks = 3
)

func (cfg *Config) now() subscription.Instant {
	return subscription.Instant{Monotonic: time.Now(), Wall: cfg.Wall().UnixNano()}
}

// hasLease reports whether the replica may answer a linearizable read without asking the
// others.
func (role roleState) hasLease(now subscription.Instant) bool {
	return role.leading && !role.transferStarted && (role.soleVoter || now.Within(leaseDuration, role.leaseStart))
}

// heartbeatRounds is a leader's state for confirming that it still leads. Each round is one
// ReadIndex request of Raft. It renews the lease, and releases the readers that were waiting
// when it began.
type heartbeatRounds struct {
	renewDue bool
	// readers wait for the next round to begin.
	readers   []chan<- bool
	lastRound uint64
	open      []heartbeatRound
}

type heartbeatRound struct {
	number  uint64
	began   subscription.Instant
	readers []chan<- bool
}

// confirmLeadership returns once this replica's state has every write that was acknowledged
// before the call. Its error is a *notLeaderError.
func (r *replica) confirmLeadership(ctx context.Context) error {
	_, role := r.current()
	if role.hasLease(r.host.cfg.now()) {
		return nil
	}
	if !role.leading {
		return r.notLeader("")
	}
	confirmed := make(chan bool, 1)
	if err := r.post(ctx, func() { r.rounds.readers = append(r.rounds.readers, confirmed) }); err != nil {
		return err
	}
	select {
	case ok := <-confirmed:
		if ok {
			return nil
		}
	case <-ctx.Done():
	}
	return r.notLeader("its leader cannot reach a majority of its members")
}

func (r *replica) startRound() {
	due := len(r.rounds.readers) > 0 || r.rounds.renewDue && !r.role.soleVoter
	r.rounds.renewDue = false
	if !due {
		return
	}
	// A follower would forward the request, and take the answer for a lease.
	if s := r.raft.BasicStatus(); !r.role.leading || s.RaftState != raft.StateLeader || s.GetTerm() != r.role.leaderTerm {
		r.endRounds(false)
		return
	}
	r.rounds.lastRound++
	r.rounds.open = append(r.rounds.open, heartbeatRound{number: r.rounds.lastRound, began: r.host.cfg.now(), readers: r.rounds.readers})
	r.rounds.readers = nil
	r.raft.ReadIndex(raftlog.BigEndian(r.rounds.lastRound))
}

func (r *replica) finishRounds(states []raft.ReadState) {
	if r.role.soleVoter { // No member is left to answer the open rounds, and none is needed.
		r.endRounds(true)
	}
	for _, state := range states {
		number := binary.BigEndian.Uint64(state.RequestCtx)
		i := slices.IndexFunc(r.rounds.open, func(o heartbeatRound) bool { return o.number == number })
		if i < 0 || state.Index > r.applied.Index {
			continue
		}
		r.locked(func() { r.role.leaseStart = r.rounds.open[i].began })
		for _, o := range r.rounds.open[:i+1] {
			for _, reader := range o.readers {
				reader <- true
			}
		}
		r.rounds.open = slices.Delete(r.rounds.open, 0, i+1)
	}
}

func (r *replica) endRounds(confirmed bool) {
	for _, o := range append(r.rounds.open, heartbeatRound{readers: r.rounds.readers}) {
		for _, reader := range o.readers {
			reader <- confirmed
		}
	}
	r.rounds.open, r.rounds.readers = nil, nil
}

// transferLeadership asks another member to take over. It gives up the lease first, since
// members vote in that election even during their blackout.
func (r *replica) transferLeadership(to uint64) {
	r.locked(func() { r.role.transferStarted = true })
	r.raft.TransferLeader(to)
}
