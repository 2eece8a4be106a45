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

	"github.com/michord/michord/internal/crew"
	"github.com/michord/michord/internal/disk"
)

const (
	tick = 250 * time.Millisecond
	// A member campaigns after one to two times electionTicks without a leader.
	electionTicks = 8
	// Heartbeats usually go out sooner than this, to renew the lease.
	heartbeatTicks = 6
	// flushTicks is how long applied entries may wait for a write to ride on.
	// They are in the log, so a crash only means applying them again.
	flushTicks = 4

	inboxSize = 512
	// maxTurn bounds the events that share one write to disk.
	maxTurn = 1024
)

// Raft's own commentary is in member numbers, and is of no use to an operator.
var quietLogger = &raft.DefaultLogger{Logger: log.New(io.Discard, "", 0)}

// replica is this node's member of one arc. One goroutine, its loop, drives
// Raft, applies entries and writes to disk.
type replica struct {
	k      *Keeper
	group  groupID
	number uint64

	ctx      context.Context // ends with the loop
	stop     context.CancelFunc
	inbox    chan letter
	tasks    chan func()
	reviewed crew.Bell // rung when the ring changes
	// damageFound carries a reader's discovery of a damaged row to the loop.
	damageFound chan error

	// mu lets readers see the next fields. The loop alone changes them, and
	// reads them without it.
	mu sync.RWMutex
	machine
	standing
	log *raftLog
	// recovered is the last rewind of its node after which the member has caught up.
	// Its log then ended at recoveredAt.
	recovered, recoveredAt uint64
	// forgot means that damage took the end of its log, and it has not caught up.
	forgot  bool
	damage  damage
	applied position
	// digest is that of the last comparison that it has applied.
	digest digest

	// The rest is the loop's alone.
	node       *raft.RawNode
	term, vote uint64
	// unsaved counts the ticks for which the disk has lagged the machine.
	unsaved int
	ticks   int
	// eager counts down the ticks in which the first leader of a new arc
	// campaigns without waiting.
	eager    int
	runoff   runoff
	retiring bool
	// summons is a leader's request to take over. Raft would ignore it while a
	// change of members that came just before is still to be applied.
	summons  *pb.Message
	contacts map[uint64]*contact

	proposals
	rounds
	stewardship
	housekeeping
	recovery
	comparison
	seeds map[uint64]*seed // by the number of the member being sent one
	// handoverCopy is the copy of its rows that is on its way to the next arc, or nil.
	handoverCopy *seed
}

func (k *Keeper) newReplica(s saved) (*replica, error) {
	r := &replica{
		k:           k,
		group:       s.Arc.Group,
		number:      s.Number,
		inbox:       make(chan letter, inboxSize),
		tasks:       make(chan func()),
		reviewed:    crew.NewBell(),
		damageFound: make(chan error, 1),
		contacts:    map[uint64]*contact{},
		seeds:       map[uint64]*seed{},
	}
	if err := r.load(s); err != nil {
		return nil, fmt.Errorf("%s: %w", k.title(s.Arc.Span), err)
	}
	r.ctx, r.stop = context.WithCancel(k.crew.Context())
	return r, nil
}

// load starts Raft afresh, as a follower, from what is on disk.
func (r *replica) load(s saved) (err error) {
	now := func() *pb.SnapshotMetadata { return metadata(r.applied, r.arc) }
	entries, err := loadLog(r.k.cfg.DB, s, now)
	if errors.Is(err, disk.ErrDamaged) {
		if s, err = r.k.salvageLog(s, err); err == nil {
			entries, err = loadLog(r.k.cfg.DB, s, now)
		}
	}
	if err != nil {
		return err
	}
	r.term, r.vote, r.unsaved = s.Term, s.Vote, 0
	r.pruned = 0 // a snapshot may bring receipts from before it
	r.spoilCopies()
	r.locked(func() {
		r.log, r.applied, r.digest = entries, s.Applied, digest{}
		r.recovered, r.recoveredAt, r.forgot, r.damage = s.Recovered, s.RecoveredAt, s.Forgot, s.Damage
		r.machine = machine{arc: s.Arc, shelves: shelves{db: r.k.cfg.DB, list: s.Shelves, touched: r.noteTouched}}
		// It may have acknowledged a lease just before it stopped.
		r.standing = standing{promised: time.Now().Add(promise), knownTerm: s.Term}
	})
	r.resign()
	r.summons = nil
	r.node, err = raft.NewRawNode(&raft.Config{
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
		MaxCommittedSizePerReady:  noLimit, // a lease relies on it: see lease.go
		Logger:                    quietLogger,
	})
	return err
}

func (r *replica) saved() saved {
	return saved{
		Number: r.number, Term: r.term, Vote: r.vote, Applied: r.applied, Compacted: r.log.compacted,
		Arc: r.arc, Shelves: r.shelves.list, LastIndex: r.log.last().Index,
		Recovered: r.recovered, RecoveredAt: r.recoveredAt, Forgot: r.forgot, Damage: r.damage,
	}
}

// restart saves s, as change amends it, and loads the member from that.
func (r *replica) restart(s saved, change func(*saved)) error {
	change(&s)
	var b disk.Batch
	s.put(&b)
	if err := r.write(&b); err != nil {
		return err
	}
	defer r.k.announce()
	return r.load(s)
}

func (r *replica) locked(change func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change()
}

// view returns the arc as far as this member has applied it.
func (r *replica) view() (arc, standing) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.arc, r.standing
}

// retire deletes a member that its group no longer has.
func (r *replica) retire() error {
	r.locked(func() { r.standing = standing{gone: true} })
	r.k.unlist(r)
	var b disk.Batch
	r.erase(&b)
	for _, s := range append(r.shelves.discarded, r.shelves.list...) {
		throwAway(&b, s)
	}
	if err := r.write(&b); err != nil {
		return err
	}
	r.k.release(r.group)
	r.k.sweepNow.Ring()
	r.k.announce()
	return nil
}

// erase adds to b the end of this member, all but its rows.
func (r *replica) erase(b *disk.Batch) {
	b.Delete(replicaBucket, bigEndian(r.group))
	b.Put(retiredBucket, bigEndian(r.group), bigEndian(r.number))
	b.Drop(r.log.bucket)
}
