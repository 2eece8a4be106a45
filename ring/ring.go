package ring

import (
	"context"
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
	// successorCount is the length of a successor list, which Chord calls r. Those lists alone
	// keep the ring connected as long as fewer adjacent nodes than this fail at once.
	successorCount = 8
	// period is the time between the rounds of each periodic job in a quiet ring.
	period = time.Second
	// roundPause is the least time between two rounds, which sets their pace while the ring is
	// changing.
	roundPause = 50 * time.Millisecond
	// answerTimeout, plus two round trips, is how long a node may take to answer a call.
	answerTimeout = 3 * time.Second
	// fanOut bounds the calls that one round has in flight, and broadcastFanOut those of an
	// announcement to many nodes.
	fanOut          = 8
	broadcastFanOut = 64
)

// Config has the parts of a node that a Ring uses. It is plumbing, and cannot be filled in
// outside this module.
type Config struct {
	Endpoint *wire.Endpoint
	DB       *disk.DB
	Log      *slog.Logger
	// Name and Addr are what the node advertises.
	Name string
	Addr string
	// Seeds are the addresses of members through which the node may join.
	Seeds []string
	// Report returns this node's metrics. It must not call the Ring.
	Report func() metrics.Report
	// Observe, if set, is given each RTT that is measured, with the coordinate of the node at
	// the other end. It must not call the Ring.
	Observe func(time.Duration, metrics.Coordinate)
	// MaxRoutes bounds the live nodes in the route table. Zero means 4,096.
	MaxRoutes int
	// TopLevel, if set, makes the node act as a build whose highest feature level is that one.
	TopLevel int

	// The next two options turn off what Chord and the miChord paper lack, so that a benchmark
	// can compare with them.

	// LookupByFingers finds every successor by a Chord lookup, and never in the route table.
	LookupByFingers bool
	// NoLoadGossip keeps the node from gossiping samples of its load (see loadgossip.go).
	NoLoadGossip bool
}

// Ring is one node's part in Chord. It is safe for concurrent use. It is plumbing for packages
// pointers, placer and node, and cannot be built outside this module.
type Ring struct {
	// These fields never change.
	cfg   Config
	self  ID
	tasks *tasks.Group
	// documents is set before the ring starts.
	documents documentGossip

	// addr is the address that the node advertises. It is written under mu, and read without.
	addr atomic.Pointer[string]
	// joinedCh is closed once the node is in a ring.
	joinedCh chan struct{}

	// Any goroutine may use these to wake one of the goroutines that Start begins. syncWith
	// takes a peer whose route table differs from this node's.
	stabilizeNow, refreshNow, saveNow, levelsChanged tasks.Trigger
	syncWith                                         chan wire.Peer

	// saving is a lock that is held from reading the route table until that copy is on disk. It
	// is a channel because a mutex must not be held across a wait.
	saving chan struct{}
	// savedLevels has a lock of its own.
	savedLevels savedLevels

	// mu guards the remaining fields. The first group is the node's own standing in the ring.
	mu     sync.RWMutex
	params Params
	joined bool
	// stopping means that the node has announced its departure, and no longer refutes reports
	// that it is lost.
	stopping bool

	// routes always has an entry for this node, and for each of the neighbours below. A node
	// gets its entry before it becomes a neighbour, and prune spares neighbours.
	routes routeTable
	// epoch counts the calls of notifyChanged, each of which fires the watchers.
	epoch    uint64
	watchers []tasks.Trigger

	// These are Chord's neighbours. successors runs clockwise. It never includes this node, so
	// it is empty while the node is alone.
	successors  []ID
	fingers     []finger
	predecessor *ID
	// predecessorSuspect means that the predecessor may be dead, and is due to be probed.
	predecessorSuspect bool

	// Each of the other jobs of a heartbeat has its state in one field. levels may be ahead of
	// savedLevels, since no heartbeat waits for the disk.
	levels     levelState
	rewind     rewindDetector
	loadGossip loadGossip
}

// New loads what the node has saved of its ring, and registers its handlers. If the node is in
// no ring yet, the caller then calls Create or Join. Either way it then calls Start. New is
// plumbing for package node.
func New(cfg Config) (*Ring, error) {
	if cfg.MaxRoutes == 0 {
		cfg.MaxRoutes = defaultMaxRoutes
	}
	if cfg.TopLevel == 0 {
		cfg.TopLevel = wire.TopLevel
	}
	r := &Ring{
		cfg:           cfg,
		self:          cfg.Endpoint.Self(),
		tasks:         tasks.NewGroup(context.Background()),
		joinedCh:      make(chan struct{}),
		stabilizeNow:  tasks.NewTrigger(),
		refreshNow:    tasks.NewTrigger(),
		saveNow:       tasks.NewTrigger(),
		levelsChanged: tasks.NewTrigger(),
		syncWith:      make(chan wire.Peer, 1),
		saving:        make(chan struct{}, 1),
		savedLevels:   savedLevels{lock: make(chan struct{}, 1)},
		routes:        routeTable{byID: map[ID]*route{}, gone: map[ID]Node{}},
		levels:        levelState{Level: 1},
		loadGossip:    loadGossip{muted: cfg.NoLoadGossip},
	}
	r.watchers = []tasks.Trigger{r.stabilizeNow, r.refreshNow, r.saveNow}
	r.addr.Store(&cfg.Addr)
	r.routes.set(Node{Peer: r.Peer(), Name: cfg.Name, Incarnation: uint64(time.Now().UnixNano())}, false)
	if err := r.load(); err != nil {
		return nil, err
	}
	admitCall.Handle(cfg.Endpoint, r.serveAdmit)
	banCall.Handle(cfg.Endpoint, r.serveBan)
	heartbeatCall.Handle(cfg.Endpoint, r.serveHeartbeat)
	stepCall.Handle(cfg.Endpoint, r.serveStep)
	syncCall.Handle(cfg.Endpoint, r.serveSync)
	pollCall.Handle(cfg.Endpoint, r.servePoll)
	updatesNotice.Handle(cfg.Endpoint, r.serveUpdates)
	stabilizeNotice.Handle(cfg.Endpoint, func(ID, struct{}) { r.stabilizeNow.Fire() })
	return r, nil
}

// Start begins stabilization and the node's other periodic jobs, each on its own goroutine.
func (r *Ring) Start() {
	prober, warmer := &lostProber{ring: r}, &linkWarmer{ring: r}
	unsaved := alarm.New(r.cfg.Log, "cannot save the route table", "the route table is saved again")
	r.tasks.Every(period, r.stabilizeNow, r.stabilize)
	r.tasks.Every(period, r.refreshNow, r.refresh)
	r.tasks.Every(period, nil, prober.round)
	r.tasks.Every(period, nil, warmer.round)
	r.tasks.Every(time.Hour, r.saveNow, func(ctx context.Context) {
		unsaved.Note(r.save())
		tasks.Sleep(ctx, r.savePause())
	})
	r.tasks.Go(r.syncLoop)
	r.tasks.Go(r.levelLoop)
}

// Close stops the periodic jobs and saves the route table. It does not tell the other nodes:
// AnnounceDeparture does that.
func (r *Ring) Close() {
	r.tasks.Stop()
	if _, joined := r.Params(); joined {
		_ = r.save() // The table that was saved earlier will do.
	}
}

// Notify makes the ring fire a trigger whenever a node appears, is lost, returns or goes, when
// this node finds that its disk was rewound, and when the feature level rises.
func (r *Ring) Notify(changed tasks.Trigger) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.watchers = append(r.watchers, changed)
}

// Epoch returns a number that changes whenever the triggers given to Notify are fired.
func (r *Ring) Epoch() uint64 {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.epoch
}

// notifyChanged starts a new epoch, and fires the watchers. The caller holds r.mu.
func (r *Ring) notifyChanged() {
	r.epoch++
	for _, watcher := range r.watchers {
		watcher.Fire()
	}
}

// ownRoute returns this node's entry in its route table. The caller holds r.mu.
func (r *Ring) ownRoute() *route { return r.routes.byID[r.self] }

// windowIDs returns the successors and the fingers, each once. The caller holds r.mu.
func (r *Ring) windowIDs() []ID {
	ids := slices.Clone(r.successors)
	for _, f := range r.fingers {
		if f.set && f.node != r.self && !slices.Contains(ids, f.node) {
			ids = append(ids, f.node)
		}
	}
	return ids
}

// neighbourIDs returns the window, the predecessor and this node itself. The caller holds r.mu.
func (r *Ring) neighbourIDs() []ID {
	ids := append(r.windowIDs(), r.self)
	if r.predecessor != nil {
		ids = append(ids, *r.predecessor)
	}
	return ids
}

// withAnswerTimeout returns the context for one call to a node.
func (r *Ring) withAnswerTimeout(ctx context.Context, id ID) (context.Context, context.CancelFunc) {
	rtt, _ := r.cfg.Endpoint.RTT(id)
	return context.WithTimeout(ctx, answerTimeout+2*rtt)
}
