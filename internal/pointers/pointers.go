// Package pointers keeps each key's pointer, linearizably, at its successor.
//
// The ring is cut into arcs at node identifiers, and each arc is a Raft group
// whose members are its successor and the next nodes. Each arc's leader is its
// steward: it splits the arc when a node joins inside it, hands it over when
// its end node is gone, and keeps its members the ideal ones.
//
// The ring only suggests whom to ask and what to change. What an arc serves is
// decided by its log alone.
package pointers

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/michord/michord/internal/alarm"
	"github.com/michord/michord/internal/codec"
	"github.com/michord/michord/internal/crew"
	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/ring"
	"github.com/michord/michord/internal/wire"
)

// Config is what a Keeper is built from.
type Config struct {
	Endpoint *wire.Endpoint
	DB       *disk.DB
	Ring     *ring.Ring
	Log      *slog.Logger
	Wall     func() time.Time
	// RepairAfter is how long a lost node keeps its seats and its arc.
	RepairAfter time.Duration
	// Fail reports a fault after which the node must stop.
	Fail func(error)
}

// Keeper is one node's members of arcs, and its way to every other arc.
type Keeper struct {
	cfg                Config
	self               ring.ID
	crew               *crew.Crew
	sweepNow, greetNow crew.Bell
	snapshotSlots      chan struct{}
	unswept            *alarm.Alarm
	// leaders remembers who answered for a successor's arc, where it was another.
	leaders *lru.Cache[ring.ID, wire.Peer]
	// offsets has, by the node at an arc's end, how far the arc's clock was last
	// found to be ahead of this node's.
	offsets  *lru.Cache[ring.ID, int64]
	stopping atomic.Bool
	hops     [maxCountedHops + 1]atomic.Uint64

	// These are set before Start.
	onChange  func(Change)
	onErrand  func(Errand, Record) ring.ID
	bells     []crew.Bell
	restarted bool
	startedAt time.Time

	mu       sync.RWMutex
	started  bool
	replicas map[groupID]*replica
	claimed  map[groupID]bool   // whose member is being created or deleted
	filling  map[groupID]string // the buckets of the snapshots being received
}

// New registers a keeper's handlers. It serves no arc until Start.
func New(cfg Config) *Keeper {
	k := &Keeper{
		cfg:           cfg,
		self:          cfg.Endpoint.Self(),
		crew:          crew.New(context.Background()),
		sweepNow:      crew.NewBell(),
		greetNow:      crew.NewBell(),
		snapshotSlots: make(chan struct{}, maxSnapshotsOut),
		unswept:       alarm.New(cfg.Log, "cannot free the space of a former arc", "the space of former arcs is freed again"),
		onChange:      func(Change) {},
		replicas:      map[groupID]*replica{},
		claimed:       map[groupID]bool{},
		filling:       map[groupID]string{},
	}
	k.leaders, _ = lru.New[ring.ID, wire.Peer](1024) // it refuses only a size below one
	k.offsets, _ = lru.New[ring.ID, int64](1024)
	_, k.restarted = cfg.Ring.Charter()
	k.bells = []crew.Bell{k.greetNow}
	rebuildCall.Handle(cfg.Endpoint, k.serveRebuild)
	seatsCall.Handle(cfg.Endpoint, k.serveSeats)
	confirmCall.Handle(cfg.Endpoint, k.serveConfirm)
	digestCall.Handle(cfg.Endpoint, k.serveDigest)
	outvoteCall.Handle(cfg.Endpoint, k.serveOutvote)
	annexCall.handle(k, (*replica).serveAnnex)
	letterNotice.Handle(cfg.Endpoint, k.deliver)
	snapshotTransfer.Handle(cfg.Endpoint, k.serveSnapshot)
	writeCall.handle(k, (*replica).serveWrite)
	readCall.handle(k, (*replica).serveRead)
	listCall.handle(k, (*replica).serveList)
	judgeCall.handle(k, (*replica).serveJudge)
	describeCall.handle(k, (*replica).serveDescribe)
	handoverCall.handle(k, (*replica).serveHandover)
	return k
}

// Found adds to b the one arc of a ring that this node creates.
func (k *Keeper) Found(b *disk.Batch) {
	a := firstArc(k.cfg.Ring.Peer())
	startingAt(origin, a.Members[0].Number, a, []shelf{freshShelf(a.Span)}).put(b)
}

// OnChange has f hear of the changes that this node commits as a leader. It may
// miss some when leaders change. f must not wait. Call it before Start.
func (k *Keeper) OnChange(f func(Change)) { k.onChange = f }

// Notify rings bell when the arcs that this node leads may have changed. Call
// it before Start.
func (k *Keeper) Notify(bell crew.Bell) { k.bells = append(k.bells, bell) }

func (k *Keeper) announce() {
	for _, bell := range k.bells {
		bell.Ring()
	}
}

// Start resumes the members that are on disk. The node must be in a ring.
func (k *Keeper) Start() error {
	k.startedAt = time.Now()
	if err := k.checkOwnRecords(); err != nil {
		return err
	}
	states, err := k.savedReplicas()
	if err != nil {
		return err
	}
	// All are listed before any runs, or one that splits might create another anew.
	var loaded []*replica
	for _, s := range states {
		r, err := k.newReplica(s)
		if err != nil {
			return err
		}
		loaded = append(loaded, r)
	}
	k.mu.Lock()
	for _, r := range loaded {
		k.replicas[r.group] = r
	}
	k.started = true
	k.mu.Unlock()
	for _, r := range loaded {
		k.crew.Go(r.run)
	}

	changed := crew.NewBell()
	k.cfg.Ring.Notify(changed)
	k.crew.Every(time.Minute, changed, func(context.Context) {
		for _, r := range k.all() {
			r.reviewed.Ring()
		}
	})
	k.crew.Every(retryAfter, k.greetNow, k.greet)
	k.cfg.DB.NotifyDamage(k.sweepNow)
	k.crew.Every(10*time.Minute, k.sweepNow, k.sweep)
	return nil
}

func (k *Keeper) savedReplicas() (states []saved, err error) {
	var damaged error
	err = k.cfg.DB.Scan(replicaBucket, nil, func(_, value []byte) bool {
		var s saved
		s, damaged = codec.Decode[saved](value)
		states = append(states, s)
		return damaged == nil
	})
	if err := errors.Join(err, damaged); err != nil {
		return nil, k.ownRecordsError(err)
	}
	return states, nil
}

// StepDown passes each arc that this node leads to another member, which spares
// it an election when the node stops. It waits for that until ctx ends.
func (k *Keeper) StepDown(ctx context.Context) {
	k.stopping.Store(true)
	all := k.all()
	crew.Map(all, len(all)+1, func(r *replica) bool {
		yielded, _ := within(ctx, r, func() (bool, error) { return r.stepDown(), nil })
		for yielded && crew.Sleep(ctx, minPause) {
			_, s := r.view()
			yielded = s.leading
		}
		return true
	})
}

// Close stops every member.
func (k *Keeper) Close() { k.crew.Stop() }

func (k *Keeper) replicaCount() int {
	charter, _ := k.cfg.Ring.Charter()
	return charter.Replicas
}
