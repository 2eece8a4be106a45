package pointers

import (
	"context"
	"errors"
	"slices"
	"time"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/michord/michord/internal/crew"
	"github.com/michord/michord/internal/ring"
	"github.com/michord/michord/internal/wire"
)

// Raft is unsafe if a member forgets what it has acknowledged, as one does whose
// disk was restored from a copy. The ring detects that when nodes greet. Such a
// member abstains from elections until a leader has brought it up to date.
//
// Where every voter is up and still no leader emerges, the others cannot make a
// majority by themselves: the ring has two nodes, or was restored as a whole. So
// the member first lets one of them win, and later stands itself.
const (
	voteAfter  = 10 * time.Second
	standAfter = 30 * time.Second
	// recoverAfter gives arcs that the old disk lacks the time to send theirs.
	recoverAfter = 10 * time.Minute
)

var errOldFounder = errors.New("this node's data directory is an old copy, from when it was the arc's only member: " +
	"empty it, and start the node with --join")

// recovery is a member's progress after a rewind.
type recovery struct {
	// target is what a leader had applied, at some time after the rewind.
	target uint64
	// deadlocked is since when all voters have been up without a leader.
	deadlocked time.Time
}

func (r *replica) abstains() bool { return r.behind(r.k.cfg.Ring.Rewound()) }

func (r *replica) behind(rewind uint64) bool { return rewind != 0 && r.recovered != rewind }

// mayElect reports whether to heed a message of an election.
func (r *replica) mayElect(from ring.ID, kind pb.MessageType) bool {
	// Until the two have greeted, the other may know of a rewind that this does not.
	if m, _ := r.k.cfg.Ring.Member(from); r.k.restarted && !m.Measured {
		r.k.greetNow.Ring()
		return false
	}
	wait := standAfter
	if kind == pb.MsgVote || kind == pb.MsgPreVote {
		wait = voteAfter
	}
	return !r.abstains() || !r.deadlocked.IsZero() && time.Since(r.deadlocked) >= wait
}

func (r *replica) watchRecovery() error {
	if !r.abstains() {
		return nil
	}
	if r.arc.soleVoter(r.number) && r.k.replicaCount() > 1 {
		return errOldFounder
	}
	allUp := !slices.ContainsFunc(r.arc.voters(), func(v member) bool {
		m, known := r.k.cfg.Ring.Member(v.Peer.ID)
		return v.Number != r.number && (!known || !m.Gone && (m.Lost || !m.Fresh))
	})
	switch {
	case r.leading || r.target != 0 && r.applied.Index >= r.target:
		rewind := r.k.cfg.Ring.Rewound()
		r.locked(func() { r.recovered = rewind })
		r.recovery = recovery{}
		return r.save(nil)
	case !allUp || time.Now().Before(r.promised):
		r.deadlocked = time.Time{}
	case r.deadlocked.IsZero():
		r.deadlocked = time.Now()
	}
	return nil
}

// greet keeps this node in touch with its fellow members, wherever on the ring
// they are, so that each can tell the other of a rewind.
func (k *Keeper) greet(ctx context.Context) {
	var strangers []wire.Peer
	rewind, recovered := k.cfg.Ring.Rewound(), true
	for _, r := range k.all() {
		a, _ := r.view()
		r.mu.RLock()
		recovered = recovered && !r.behind(rewind)
		r.mu.RUnlock()
		for _, seat := range a.Members {
			if m := k.cfg.Ring.Watch(seat.Peer); !m.Lost && !m.Fresh && m.Peer.ID != k.self && !slices.Contains(strangers, m.Peer) {
				strangers = append(strangers, m.Peer)
			}
		}
	}
	crew.Map(strangers, arcFanOut, func(peer wire.Peer) error {
		_, err := k.cfg.Ring.Probe(ctx, peer)
		return err
	})
	if recovered && time.Since(k.startedAt) > recoverAfter && rewind != 0 {
		k.cfg.Ring.Recover()
	}
	crew.Sleep(ctx, tick)
}
