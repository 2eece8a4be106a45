// Package ring is Chord: identifiers, membership, fingers and lookup.
//
// Joining and stabilization follow Zave's corrected protocol (arXiv
// 1610.01140). Every finger and successor carries that node's metrics.
// Stabilization also spreads a bounded table of routes, which finds a successor
// without a lookup and rejoins the halves of a ring after a partition.
//
// Everything here is a hint. A wrong finger or a false suspicion costs time,
// never correctness, which rests on package pointers.
package ring

import (
	"context"
	"iter"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/tasks/alarm"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/metrics"
)

const (
	// successorCount is Chord's r: the ring stays closed by successor lists
	// alone while fewer adjacent nodes than this fail at once.
	successorCount = 8
	// period separates rounds of stabilization in a quiet ring.
	period = time.Second
	// settle separates rounds while the ring is changing.
	settle = 50 * time.Millisecond
	// patience, plus two round trips, is how long a node may take to answer.
	patience = 3 * time.Second
)

// Node is what a node says of itself.
type Node struct {
	Peer wire.Peer `cbor:"1,keyasint"`
	Name string    `cbor:"2,keyasint"`
	// Incarnation rises when the node starts, and when it denies being lost.
	// News of a higher one replaces whatever was known.
	Incarnation uint64 `cbor:"3,keyasint"`
	// Serial orders the reports of one incarnation.
	Serial  uint64         `cbor:"4,keyasint"`
	Metrics metrics.Report `cbor:"5,keyasint"`
	// Leaving means that it is handing all that it keeps to others.
	Leaving    bool       `cbor:"6,keyasint,omitempty"`
	WriteCount WriteCount `cbor:"7,keyasint"`
}

// Member is a node as this one knows it.
type Member struct {
	Node
	// Lost means that it failed to answer somebody, and has not denied it.
	Lost bool
	// LostFor is the time since this node learned that.
	LostFor time.Duration
	// Gone means that it is lost for good: it has left, or been forgotten.
	Gone bool
	// RTT was measured by this node, if Measured.
	RTT      time.Duration
	Measured bool
	// Fresh means that its metrics are a few seconds old at most.
	Fresh bool
}

// Config is what a Ring is built from.
type Config struct {
	Endpoint *wire.Endpoint
	DB       *disk.DB
	Log      *slog.Logger
	Name     string
	Addr     string
	// Seeds are addresses of members, through which to join.
	Seeds []string
	// Report returns this node's metrics. It must not call the Ring.
	Report func() metrics.Report
	// Observe, if set, hears each RTT that is measured. It must not call the Ring.
	Observe func(time.Duration, metrics.Coordinate)
	// MaxRoutes bounds the route table. Zero means 4,096.
	MaxRoutes       int
	LookupByFingers bool
	NoLoadGossip    bool
	// TopLevel, if set, makes the node act as a build with that top level.
	TopLevel int
}

// Ring is one node's part in Chord.
type Ring struct {
	cfg     Config
	self    wire.Peer // without the address, which may change
	addr    atomic.Pointer[string]
	tasks   *tasks.Group
	changed []tasks.Trigger // rung when the route table's membership changes

	stabilizeNow, refreshNow, rememberNow tasks.Trigger
	// entered is closed once the node is in a ring.
	entered chan struct{}
	// saving is held from reading the route table until it is on disk.
	saving chan struct{}
	// syncWith holds a peer whose route table differs from ours.
	syncWith chan wire.Peer
	// unsaved belongs to remember. foreignSeeds, which have been warned of, and
	// refusedAt, when a refusal last was, belong to probeLost.
	unsaved      *alarm.Alarm
	foreignSeeds []string
	refusedAt    time.Time
	levels       levels

	mu          sync.RWMutex
	charter     Params
	joined      bool
	routes      routes // has an entry for this node, and for each ID below
	epoch       uint64
	successors  []ID // clockwise, without this node; empty when it is alone
	predecessor *ID
	fingers     []finger
	// doubted means that the predecessor may be dead, and is due a probe.
	doubted    bool
	seedsAsked time.Time
	withdrawn  bool
	began      WriteCount
	rewind     rewind
	warming    warming
	pulses     pulses
}

// New loads what the node remembers of its ring, and registers its handlers.
// Call Create or Join if it has no charter yet, and then Start.
func New(cfg Config) (*Ring, error) {
	if cfg.MaxRoutes == 0 {
		cfg.MaxRoutes = defaultMaxRoutes
	}
	if cfg.TopLevel == 0 {
		cfg.TopLevel = wire.TopLevel
	}
	r := &Ring{
		cfg:          cfg,
		self:         wire.Peer{ID: cfg.Endpoint.Self()},
		levels:       levels{known: levelState{Level: 1}, changed: tasks.NewTrigger(), saving: make(chan struct{}, 1)},
		tasks:        tasks.NewGroup(context.Background()),
		stabilizeNow: tasks.NewTrigger(),
		refreshNow:   tasks.NewTrigger(),
		rememberNow:  tasks.NewTrigger(),
		syncWith:     make(chan wire.Peer, 1),
		routes:       routes{byID: map[ID]*route{}, gone: map[ID]Node{}},
		entered:      make(chan struct{}),
		saving:       make(chan struct{}, 1),
		unsaved:      alarm.New(cfg.Log, "cannot save the route table", "the route table is saved again"),
	}
	r.changed = []tasks.Trigger{r.stabilizeNow, r.refreshNow, r.rememberNow}
	r.addr.Store(&cfg.Addr)
	r.routes.set(Node{Peer: r.Peer(), Name: cfg.Name, Incarnation: uint64(time.Now().UnixNano())}, false)
	if err := r.recall(); err != nil {
		return nil, err
	}
	admitCall.Handle(cfg.Endpoint, r.serveAdmit)
	barCall.Handle(cfg.Endpoint, r.serveBar)
	exchangeCall.Handle(cfg.Endpoint, r.serveExchange)
	stepCall.Handle(cfg.Endpoint, r.serveStep)
	syncCall.Handle(cfg.Endpoint, r.serveSync)
	pollCall.Handle(cfg.Endpoint, r.servePoll)
	rumourNotice.Handle(cfg.Endpoint, r.serveRumours)
	nudgeNotice.Handle(cfg.Endpoint, func(ID, struct{}) { r.stabilizeNow.Fire() })
	return r, nil
}

// Start begins to stabilize.
func (r *Ring) Start() {
	r.tasks.Every(period, r.stabilizeNow, r.stabilize)
	r.tasks.Every(period, r.refreshNow, r.refresh)
	r.tasks.Every(period, nil, r.probeLost)
	r.tasks.Every(period, nil, r.warm)
	r.tasks.Every(time.Hour, r.rememberNow, r.remember)
	r.tasks.Go(r.syncRoutes)
	r.tasks.Go(r.followLevel)
}

// Close stops the node's part, without a word to the others.
func (r *Ring) Close() {
	r.tasks.Stop()
	if _, joined := r.Params(); joined {
		_ = r.save() // an older table will do
	}
}

// Notify rings bell whenever a node appears, is lost, or returns, and when the
// feature level rises.
func (r *Ring) Notify(bell tasks.Trigger) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.changed = append(r.changed, bell)
}

// Self is this node, with its metrics as they are now.
func (r *Ring) Self() Member {
	report := r.cfg.Report()
	r.mu.Lock()
	defer r.mu.Unlock()
	me := r.routes.byID[r.self.ID]
	me.node.Serial++
	me.node.Metrics = report
	me.node.WriteCount = WriteCount{Run: r.began.Run, Writes: r.cfg.DB.Commits() + r.rewind.Offset}
	return Member{Node: me.node, Measured: true, Fresh: true}
}

// Member returns what is known of one node.
func (r *Ring) Member(id ID) (Member, bool) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	if e := r.routes.byID[id]; e != nil {
		return e.member(), true
	}
	if n, gone := r.routes.gone[id]; gone {
		return goneMember(n), true
	}
	return Member{}, false
}

// Locate returns a peer with the latest address that is known of it.
func (r *Ring) Locate(p wire.Peer) wire.Peer {
	r.mu.RLock()
	defer r.mu.RUnlock()
	if e := r.routes.byID[p.ID]; e != nil && e.node.Peer.Addr != "" {
		return e.node.Peer
	}
	if n, gone := r.routes.gone[p.ID]; gone && n.Peer.Addr != "" {
		return n.Peer
	}
	return p
}

// Name is a node's name, or the start of its identifier if it is unknown.
func (r *Ring) Name(id ID) string {
	if m, ok := r.Member(id); ok && m.Name != "" {
		return m.Name
	}
	return id.Short()
}

// Clockwise yields the route table once round, lost nodes too, from the first
// node at or after id. The loop's body must not wait or call the Ring.
func (r *Ring) Clockwise(id ID) iter.Seq[Member] {
	return func(yield func(Member) bool) {
		r.mu.RLock()
		defer r.mu.RUnlock()
		for e := range r.routes.clockwise(id) {
			if !yield(e.member()) {
				return
			}
		}
	}
}

// Window returns the nodes through which this one sees the ring: itself, then
// its successors and fingers that are not lost.
func (r *Ring) Window() []Member {
	window := []Member{r.Self()}
	r.mu.RLock()
	defer r.mu.RUnlock()
	for _, id := range r.windowIDs() {
		if e := r.routes.byID[id]; !e.lost {
			window = append(window, e.member())
		}
	}
	return window
}

func (r *Ring) windowIDs() []ID {
	ids := slices.Clone(r.successors)
	for _, f := range r.fingers {
		if f.set && f.node != r.self.ID && !slices.Contains(ids, f.node) {
			ids = append(ids, f.node)
		}
	}
	return ids
}

// linkedIDs returns the window, the predecessor and this node. r.mu is held.
func (r *Ring) linkedIDs() []ID {
	ids := append(r.windowIDs(), r.self.ID)
	if r.predecessor != nil {
		ids = append(ids, *r.predecessor)
	}
	return ids
}

func (r *Ring) peers(ids []ID) []wire.Peer {
	peers := make([]wire.Peer, len(ids))
	for i, id := range ids {
		peers[i] = r.routes.byID[id].node.Peer
	}
	return peers
}
