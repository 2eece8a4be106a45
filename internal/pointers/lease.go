package pointers

import (
	"context"
	"encoding/binary"
	"slices"
	"time"

	"go.etcd.io/raft/v3"
)

// A lease lets a leader read without asking its members. It holds because:
//
//   - It runs from before a heartbeat was sent that a majority acknowledged.
//   - Each member refuses to help elect another leader for a promise after it
//     hears from one, and after it starts.
//   - It ends by the monotonic clock or the wall clock, whichever is first. One
//     of them runs on while a process is stopped or a machine sleeps.
//   - A leader that has asked another to take over has none for the rest of its
//     term, since that election ignores promises.
//   - The leader applies an entry before it tells anyone that it is committed.
//
// The two times are a contract between versions, whose nodes share arcs during an
// upgrade. No version may hold a longer lease or keep a shorter promise, except
// behind a new feature level.
const (
	leaseTime = 1500 * time.Millisecond
	// promise is longer, for clocks that run at different rates.
	promise    = leaseTime + leaseTime/6
	renewTicks = 3
)

// instant is one moment by both clocks.
type instant struct {
	monotonic time.Time
	wall      int64
}

func (k *Keeper) now() instant { return instant{time.Now(), k.cfg.Wall().UnixNano()} }

// standing is a member's role, as readers outside the loop see it.
type standing struct {
	leader uint64 // its number, or zero if none is known
	// leading means that this member leads, and has applied all that earlier
	// leaders committed.
	leading bool
	ledTerm uint64
	// knownTerm is Raft's current term.
	knownTerm uint64
	// alone means that it leads and is the only voter, so it needs no lease.
	alone     bool
	leaseFrom instant
	// yielded means that it has tried to transfer its leadership.
	yielded bool
	// promised is the time until which it helps no candidate.
	promised time.Time

	horizonThen  int64
	horizonSince time.Time
	// problem is what a leader has yet to put right about its arc.
	problem string
	// disputed is a key near which the leader has found that the members differ, with
	// no majority to say which is right.
	disputed *string
	// gone means that the member has stopped, or that its rows may be swept.
	gone bool
}

func (s standing) leased(now instant) bool {
	return s.leading && !s.yielded && (s.alone ||
		now.monotonic.Sub(s.leaseFrom.monotonic) < leaseTime && now.wall-s.leaseFrom.wall < int64(leaseTime))
}

// updateStanding follows Raft's state, before any message reveals it.
func (r *replica) updateStanding() {
	status := r.node.BasicStatus()
	leading := status.RaftState == raft.StateLeader && r.applied.Term == status.GetTerm()
	changed := leading != r.leading || leading && r.ledTerm != status.GetTerm()
	alone := leading && r.arc.soleVoter(r.number)
	overtaken := leading && r.arc.Horizon > r.horizonThen+int64(time.Since(r.horizonSince)+time.Second)
	if !changed && !overtaken && status.Lead == r.leader && alone == r.alone && status.GetTerm() == r.knownTerm {
		return
	}
	r.locked(func() {
		if changed {
			r.standing = standing{leading: leading, promised: r.promised}
			if leading {
				r.ledTerm, r.problem = status.GetTerm(), "has a new leader"
			}
		}
		r.leader, r.alone, r.knownTerm = status.Lead, alone, status.GetTerm()
		if changed || overtaken {
			r.horizonThen, r.horizonSince = r.arc.Horizon, time.Now()
		}
	})
	if changed {
		r.resign()
		r.renewDue, r.reviewDue, r.nextExpiry, r.lastReceived = true, true, 0, time.Now()
		r.compareAt, r.compareFrom = time.Now().Add(firstCompareAfter), ""
		r.k.announce()
	}
}

// rounds are the leader's checks that it still leads.
type rounds struct {
	renewDue  bool
	readers   []chan<- bool // for the next round
	lastRound uint64
	open      []round
}

type round struct {
	number  uint64
	began   instant
	readers []chan<- bool
}

// confirm returns once this member's state has every write that was
// acknowledged before the call. Its error is a *detour.
func (r *replica) confirm(ctx context.Context) error {
	_, s := r.view()
	if s.leased(r.k.now()) {
		return nil
	}
	if !s.leading {
		return r.detour("")
	}
	confirmed := make(chan bool, 1)
	if err := r.do(ctx, func() { r.readers = append(r.readers, confirmed) }); err != nil {
		return err
	}
	select {
	case ok := <-confirmed:
		if ok {
			return nil
		}
	case <-ctx.Done():
	}
	return r.detour("its leader cannot reach a majority of its members")
}

func (r *replica) startRound() {
	due := len(r.readers) > 0 || r.renewDue && !r.alone
	r.renewDue = false
	if !due {
		return
	}
	// A follower would forward the request, and take the answer for a lease.
	if s := r.node.BasicStatus(); !r.leading || s.RaftState != raft.StateLeader || s.GetTerm() != r.ledTerm {
		r.endRounds(false)
		return
	}
	r.lastRound++
	r.open = append(r.open, round{number: r.lastRound, began: r.k.now(), readers: r.readers})
	r.readers = nil
	r.node.ReadIndex(bigEndian(r.lastRound))
}

func (r *replica) finishRounds(states []raft.ReadState) {
	if r.alone { // no member is left to answer the open ones, and none need
		r.endRounds(true)
	}
	for _, state := range states {
		number := binary.BigEndian.Uint64(state.RequestCtx)
		i := slices.IndexFunc(r.open, func(o round) bool { return o.number == number })
		if i < 0 || state.Index > r.applied.Index {
			continue
		}
		r.locked(func() { r.leaseFrom = r.open[i].began })
		for _, o := range r.open[:i+1] {
			for _, reader := range o.readers {
				reader <- true
			}
		}
		r.open = slices.Delete(r.open, 0, i+1)
	}
}

func (r *replica) endRounds(confirmed bool) {
	for _, o := range append(r.open, round{readers: r.readers}) {
		for _, reader := range o.readers {
			reader <- confirmed
		}
	}
	r.open, r.readers = nil, nil
}

// yield asks another member to take over.
func (r *replica) yield(to uint64) {
	r.locked(func() { r.yielded = true })
	r.node.TransferLeader(to)
}
