package pointers

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/formats/codec"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/tasks/alarm"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/pointers/internal/raftlog"
	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/ring"
)

// Config has the parts of a node that a Host uses. It is plumbing, and cannot be filled in
// outside this module.
type Config struct {
	Endpoint *wire.Endpoint
	DB       *disk.DB
	Ring     *ring.Ring
	Log      *slog.Logger
	// Wall reads the node's wall clock.
	Wall func() time.Time
	// RepairAfter is how long a lost node stays a member of its arcs, and keeps the arc that ends
	// at it.
	RepairAfter time.Duration
	// NoReadLeases sends every linearizable read to the leader. The benchmark's baselines set it.
	NoReadLeases bool
	// Fail reports a fault after which the node must stop.
	Fail func(error)
}

// Host runs one node's replicas of arcs. It creates and destroys them, passes them their
// Raft messages and snapshots, and deletes the rows that they give up.
//
// It is plumbing for package node, and cannot be built outside this module.
type Host struct {
	cfg      Config
	self     ring.ID
	nodes    ringView
	replicas *replicaSet
	// router lets the replicas call other arcs, as a hand-over does.
	router *Router
	tasks  *tasks.Group

	// trashAdded wakes emptyTrash, and probeNow wakes probeMembers.
	trashAdded, probeNow tasks.Trigger
	trashAlarm           *alarm.Alarm
	// snapshotSlots bounds the snapshots that are being sent at one time.
	snapshotSlots chan struct{}

	// These fields are set before Start, and never change afterwards.
	onChange        func(Change)
	onForwardedRead func(ForwardedRead, Record) ring.ID
	listeners       []tasks.Trigger
	// restarted means that the node was already in a ring when it started.
	restarted bool
	startedAt time.Time
}

// NewHost registers the handlers of a host. It serves no arc until Start.
func NewHost(cfg Config) *Host {
	replicas := newReplicaSet(cfg.DB)
	router := newRouter(cfg, replicas)
	h := &Host{
		cfg:           cfg,
		self:          router.self,
		nodes:         router.nodes,
		replicas:      replicas,
		router:        router,
		tasks:         router.tasks,
		trashAdded:    tasks.NewTrigger(),
		probeNow:      tasks.NewTrigger(),
		trashAlarm:    alarm.New(cfg.Log, "cannot free the space of a former arc", "the space of former arcs is freed again"),
		snapshotSlots: make(chan struct{}, maxSnapshotsOut),
		onChange:      func(Change) {},
	}
	_, h.restarted = cfg.Ring.Params()
	h.listeners = []tasks.Trigger{h.probeNow}
	rebuildCall.Handle(cfg.Endpoint, h.serveRebuild)
	replicasCall.Handle(cfg.Endpoint, h.serveReplicas)
	confirmCall.Handle(cfg.Endpoint, h.serveConfirm)
	digestCall.Handle(cfg.Endpoint, h.serveDigest)
	mismatchCall.Handle(cfg.Endpoint, h.serveMismatch)
	relinkCall.handle(h, (*replica).serveRelink)
	envelopeNotice.Handle(cfg.Endpoint, h.deliver)
	snapshotTransfer.Handle(cfg.Endpoint, h.serveSnapshot)
	requestNotice.Handle(cfg.Endpoint, router.deliverRequest)
	updateNotice.Handle(cfg.Endpoint, router.receiveUpdate)
	subscribeCall.handle(h, (*replica).serveSubscribe)
	writeCall.handle(h, (*replica).serveWrite)
	readCall.handle(h, (*replica).serveRead)
	listCall.handle(h, (*replica).serveList)
	referencesCall.handle(h, (*replica).serveReferences)
	describeCall.handle(h, (*replica).serveDescribe)
	handoverCall.handle(h, (*replica).serveHandover)
	return h
}

// Router returns the router that sends this node's requests to arcs.
func (h *Host) Router() *Router { return h.router }

// Admin returns what an operator's commands use to inspect and rebuild arcs.
func (h *Host) Admin() *Admin { return &Admin{cfg: h.cfg, nodes: h.nodes, router: h.router} }

// CreateFirstArc adds to b the one arc of a ring that this node creates.
func (h *Host) CreateFirstArc(b *disk.Batch) {
	a := state.FirstArc(h.cfg.Ring.Peer())
	raftlog.NewSaved(raftlog.InitialPosition, a.Members[0].Number, a, []state.Segment{state.NewSegment(a.Span)}).Put(b)
}

// OnChange has f called with each change that this node commits as a leader. Some may be
// missed when leaders change. f must not block. Call it before Start.
func (h *Host) OnChange(f func(Change)) {
	earlier := h.onChange
	h.onChange = func(c Change) { earlier(c); f(c) }
}

// Notify fires a trigger when the arcs that this node leads may have changed. Call
// it before Start.
func (h *Host) Notify(trigger tasks.Trigger) { h.listeners = append(h.listeners, trigger) }

func (h *Host) notifyListeners() {
	for _, trigger := range h.listeners {
		trigger.Fire()
	}
}

// Start resumes the replicas that are on disk. The node must already be in a ring.
func (h *Host) Start() error {
	h.startedAt = time.Now()
	if err := h.checkOwnRecords(); err != nil {
		return err
	}
	states, err := h.savedReplicas()
	if err != nil {
		return err
	}
	// All are listed before any runs, or one that splits might create another anew.
	var loaded []*replica
	for _, s := range states {
		r, err := h.newReplica(s)
		if err != nil {
			return err
		}
		loaded = append(loaded, r)
	}
	h.replicas.mu.Lock()
	for _, r := range loaded {
		h.replicas.byGroup[r.group] = r
	}
	h.replicas.started = true
	h.replicas.mu.Unlock()
	for _, r := range loaded {
		h.tasks.Go(r.run)
	}

	changed := tasks.NewTrigger()
	h.cfg.Ring.Notify(changed)
	h.tasks.Every(time.Minute, changed, func(context.Context) {
		h.router.noteRingSize()
		for _, r := range h.replicas.all() {
			r.ringChanged.Fire()
		}
	})
	h.tasks.Every(retryInterval, h.probeNow, h.probeMembers)
	h.tasks.Every(time.Hour, h.router.leases.wake, h.router.keepLeases)
	h.cfg.DB.NotifyDamage(h.trashAdded)
	h.tasks.Every(10*time.Minute, h.trashAdded, h.emptyTrash)
	return nil
}

func (h *Host) savedReplicas() (states []raftlog.Saved, err error) {
	var damaged error
	err = h.cfg.DB.Scan(raftlog.ReplicaBucket, nil, func(_, value []byte) bool {
		var s raftlog.Saved
		s, damaged = codec.Decode[raftlog.Saved](value)
		states = append(states, s)
		return damaged == nil
	})
	if err := errors.Join(err, damaged); err != nil {
		return nil, h.ownRecordsError(err)
	}
	return states, nil
}

// StepDown gives back the node's read leases, and transfers the leadership of each arc that it
// leads. That spares writes a wait when the node stops. It waits for the transfers until ctx ends.
func (h *Host) StepDown(ctx context.Context) {
	h.router.stopping.Store(true)
	h.router.leases.cache.CloseAll()
	all := h.replicas.all()
	tasks.Map(all, len(all)+1, func(r *replica) bool {
		r.awaitDrain(ctx)
		leading, _ := callOnLoop(ctx, r, func() (bool, error) { return r.stepDown(), nil })
		for leading && tasks.Sleep(ctx, minPause) {
			_, role := r.current()
			leading = role.leading
		}
		return true
	})
}

// Close stops every replica, and waits for it.
func (h *Host) Close() { h.tasks.Stop() }

// create saves a new replica together with a batch, and starts it. It releases the group's
// reservation.
func (h *Host) create(s raftlog.Saved, with *disk.Batch) error {
	s.Put(with)
	if err := h.cfg.DB.Write(with); err != nil {
		h.replicas.release(s.Arc.Group)
		return err
	}
	r, err := h.newReplica(s)
	if err != nil {
		h.cfg.Fail(err)
		return err
	}
	h.launch(r)
	return nil
}

// launch starts a replica whose group was reserved, and releases the reservation.
func (h *Host) launch(r *replica) {
	h.replicas.mu.Lock()
	h.replicas.byGroup[r.group] = r
	delete(h.replicas.reserved, r.group)
	h.replicas.mu.Unlock()
	h.tasks.Go(r.run)
	h.notifyListeners()
}
