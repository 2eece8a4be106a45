package pointers

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"sync"
	"time"

	"go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/pointers/internal/raftlog"
	"github.com/michord/michord/pointers/internal/snapshot"
	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/pointers/internal/subscription"
)

const (
	tick = 250 * time.Millisecond
	// A member campaigns after one to two times electionTicks without a leader.
	electionTicks = 8
	// Heartbeats usually go out sooner than this, to renew the lease.
	heartbeatTicks = 6
	// flushTicks is how long applied entries may wait to be saved along with some other write.
	// They are in the log, so a crash only means applying them again.
	flushTicks = 4

	inboxSize = 512
	// maxEventsPerFlush bounds the events that share one write to disk.
	maxEventsPerFlush = 1024
)

// quietLogger discards Raft's own log, which names members by number and is of no use to an
// operator.
var quietLogger = &raft.DefaultLogger{Logger: log.New(io.Discard, "", 0)}

// replica is this node's copy of one arc, and a member of the arc's Raft group.
//
// One goroutine, the replica's loop, drives Raft, applies entries and writes to disk (see
// loop.go). Request handlers run on other goroutines. They read the shared fields under mu,
// and hand everything else to the loop.
type replica struct {
	// These fields never change. number is the replica's id in Raft.
	host   *Host
	group  state.GroupID
	number uint64
	// ctx ends when the loop does, and stop ends it.
	ctx  context.Context
	stop context.CancelFunc

	// Any goroutine may send on these channels, and only the loop receives from them.
	inbox           chan raftEnvelope
	sessionRequests chan sessionRequest
	tasks           chan func()
	ringChanged     tasks.Trigger
	damageFound     chan error

	// mu guards the shared fields in this group. Only the loop changes them, so it reads them
	// without the lock.
	mu      sync.RWMutex
	machine state.Machine
	// applied is the last entry that the machine has applied.
	applied state.LogPosition
	log     *raftlog.Log
	role    roleState
	health  health
	// digest is the result of the last comparison that the machine has applied.
	digest state.Digest

	// Only the loop uses the remaining fields. The first group is what drives Raft.
	raft       *raft.RawNode
	term, vote uint64
	peers      map[uint64]*peerState
	// ticks counts all ticks, and unsavedTicks those for which the disk has lagged the machine.
	ticks, unsavedTicks int
	// removed tells the loop to destroy the replica and end.
	removed bool

	// Each of the loop's other jobs has its state in one field.
	election      election
	proposals     proposalQueue
	rounds        heartbeatRounds
	subscriptions subscriptions
	reconciler    reconciler
	copies        outgoingCopies
	maintenance   maintenance
	recovery      recovery
	comparison    comparison
}

// election is what a replica adds to Raft's own timeouts, so that leaders are found sooner.
type election struct {
	// earlyTicks counts down the ticks in which the first leader of a new arc campaigns
	// without waiting for a timeout.
	earlyTicks int
	runoff     runoff
	// pendingTransfer is a leader's request that this replica take over. It is held until Raft
	// is idle, because Raft ignores it while a change of members is still to be applied.
	pendingTransfer *pb.Message
}

// health is what a replica knows to be wrong with its own storage. All of it is saved.
type health struct {
	damage raftlog.DamageLevel
	// lostEntries means that damage took the end of the log, and that the replica has not
	// caught up since.
	lostEntries bool
	// recovered identifies the last rewind of the node after which the replica has caught up.
	// Its log then ended at the index recoveredAt.
	recovered, recoveredAt uint64
}

func (h *Host) newReplica(s raftlog.Saved) (*replica, error) {
	r := &replica{
		host:            h,
		group:           s.Arc.Group,
		number:          s.Number,
		inbox:           make(chan raftEnvelope, inboxSize),
		sessionRequests: make(chan sessionRequest, inboxSize),
		tasks:           make(chan func()),
		ringChanged:     tasks.NewTrigger(),
		damageFound:     make(chan error, 1),
		peers:           map[uint64]*peerState{},
		copies:          outgoingCopies{snapshots: map[uint64]*snapshot.Outgoing{}},
	}
	if err := r.load(s); err != nil {
		return nil, fmt.Errorf("%s: %w", h.nodes.arcName(s.Arc.Span), err)
	}
	r.ctx, r.stop = context.WithCancel(h.tasks.Context())
	return r, nil
}

// load starts Raft afresh, as a follower, from a state that is on disk.
func (r *replica) load(s raftlog.Saved) (err error) {
	now := func() *pb.SnapshotMetadata { return raftlog.Metadata(r.applied, r.machine.Arc) }
	entries, err := raftlog.Load(r.host.cfg.DB, s, now)
	if errors.Is(err, disk.ErrDamaged) {
		if s, err = r.host.salvageLog(s, err); err == nil {
			entries, err = raftlog.Load(r.host.cfg.DB, s, now)
		}
	}
	if err != nil {
		return err
	}
	r.term, r.vote, r.unsavedTicks = s.Term, s.Vote, 0
	r.maintenance.prunedUntil = 0 // A snapshot may bring receipts that had been pruned here.
	r.abortCopies()
	r.locked(func() {
		r.log, r.applied, r.digest = entries, s.Applied, state.Digest{}
		r.health = health{damage: s.Damage, lostEntries: s.LostEntries, recovered: s.Recovered, recoveredAt: s.RecoveredAt}
		r.machine = state.Machine{Arc: s.Arc, Rows: state.RowStore{DB: r.host.cfg.DB, Segments: s.Segments, OnChange: r.markDirty}}
		// It may have acknowledged a lease just before it stopped.
		r.role = roleState{noVoteUntil: time.Now().Add(voteBlackout), knownTerm: s.Term}
	})
	r.failWaiters()
	r.subscriptions.history = subscription.History{}
	r.subscriptions.history.MarkIncomplete(s.Arc.Changed)
	r.election.pendingTransfer = nil
	r.raft, err = raft.NewRawNode(&raft.Config{
		ID:                        r.number,
		Storage:                   r.log,
		Applied:                   s.Applied.Index,
		ElectionTick:              electionTicks,
		HeartbeatTick:             heartbeatTicks,
		CheckQuorum:               true,
		PreVote:                   true,
		DisableProposalForwarding: true,
		StepDownOnRemoval:         true,
		MaxSizePerMsg:             512 << 10,
		MaxInflightMsgs:           inboxSize / 2,
		MaxInflightBytes:          4 << 20,
		MaxUncommittedEntriesSize: 32 << 20,
		MaxCommittedSizePerReady:  raftlog.NoLimit, // A lease needs all committed entries applied at once.
		Logger:                    quietLogger,
	})
	return err
}

// saved returns the replica's current state, in the form in which it is stored.
func (r *replica) saved() raftlog.Saved {
	return raftlog.Saved{
		Number: r.number, Term: r.term, Vote: r.vote, Applied: r.applied, Compacted: r.log.Compacted,
		Arc: r.machine.Arc, Segments: r.machine.Rows.Segments, LastIndex: r.log.Last().Index,
		Recovered: r.health.recovered, RecoveredAt: r.health.recoveredAt, LostEntries: r.health.lostEntries, Damage: r.health.damage,
	}
}

// restart amends a state with change, saves it, and loads the replica from it.
func (r *replica) restart(s raftlog.Saved, change func(*raftlog.Saved)) error {
	change(&s)
	var b disk.Batch
	s.Put(&b)
	if err := r.write(&b); err != nil {
		return err
	}
	defer r.host.notifyListeners()
	return r.load(s)
}

// locked runs a change to the shared fields.
func (r *replica) locked(change func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change()
}

// current returns the arc as far as this replica has applied it, and the replica's role. Any
// goroutine may call it.
func (r *replica) current() (state.Arc, roleState) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.machine.Arc, r.role
}

// destroy deletes a replica that its group no longer needs.
func (r *replica) destroy() error {
	r.locked(func() { r.role = roleState{unavailable: true} })
	r.host.replicas.remove(r)
	var b disk.Batch
	r.erase(&b)
	for _, s := range append(r.machine.Rows.Discarded, r.machine.Rows.Segments...) {
		state.AddToTrash(&b, s)
	}
	if err := r.write(&b); err != nil {
		return err
	}
	r.host.replicas.release(r.group)
	r.host.trashAdded.Fire()
	r.host.notifyListeners()
	return nil
}

// erase adds the deletion of the replica's state and log to b. It leaves the rows.
func (r *replica) erase(b *disk.Batch) {
	b.Delete(raftlog.ReplicaBucket, raftlog.BigEndian(r.group))
	b.Put(raftlog.RetiredBucket, raftlog.BigEndian(r.group), raftlog.BigEndian(r.number))
	b.Drop(r.log.Bucket)
}
