// Package migrate moves an object's copies toward the nodes that read it, under the preferences
// readers and auto.
//
// Each holder counts who reads its copy, and reports to the key's successor (reads.go). After
// enough reads the successor reviews the object (migrate.go). If replacing one holder would bring
// the copies much nearer to the readers, it moves that one copy (review.go).
package migrate

import (
	"context"
	"log/slog"
	"maps"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/objects"
	"github.com/michord/michord/placer/internal/demand"
	"github.com/michord/michord/placer/internal/move"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// A move costs as much traffic as one read. These limits keep moves a small part of the traffic,
// and keep copies from going back and forth.
const (
	// An object is reviewed after reviewAfter reads, but no sooner than gatherFor after the first
	// of them, so that every holder has reported.
	reviewAfter = 12
	gatherFor   = 1500 * time.Millisecond
	// minCooldown is the least time between two moves of one object. It doubles, up to
	// maxCooldown, while the copies keep moving.
	minCooldown = 30 * time.Second
	maxCooldown = 16 * time.Minute

	// maxReviews bounds the objects that wait for one of the reviewers.
	maxReviews = 1024
	reviewers  = 2
)

// Selector is what migration needs of the placer's ranking. In each method, holders are the
// entry's present holders.
type Selector interface {
	// Possible returns a test of whether a node could be a new holder, if it had room.
	Possible(e pointers.Entry, holders []ring.Member) func(ring.Member) bool
	// RankEligible returns those of nodes that could take a copy now, the best first.
	RankEligible(e pointers.Entry, holders, nodes []ring.Member) []Candidate
	// NotePick records that a node is about to be sent a body of this size.
	NotePick(n ring.Node, size int64)
}

// Candidate is a node that could take a copy.
type Candidate struct {
	Node ring.Node
	// Overloaded means that the object's preference would use it only for want of others.
	Overloaded bool
}

// Config is what a Migrator is built from.
type Config struct {
	Endpoint *wire.Endpoint
	Ring     *ring.Ring
	Pointers *pointers.Router
	Objects  *objects.Store
	Mover    *move.Mover
	Selector Selector
	// RingDemand returns where the reads of the whole ring come from.
	RingDemand func() demand.Demand
	// FollowsReaders reports whether the objects with a preference are to be moved.
	FollowsReaders func(michord.Preference) bool
	Log            *slog.Logger
	// Tasks runs the background work.
	Tasks *tasks.Group
}

// Migrator plays both parts for one node: it counts reads as a holder, and moves copies as a
// successor.
type Migrator struct {
	cfg     Config
	self    ring.ID
	counter *readCounter
	reviews chan string // keys

	// mu guards tracked, and the values in it.
	mu      sync.Mutex
	tracked *simplelru.LRU[string, *trackedObject]
}

// trackedObject is what a successor knows of one object's readers and moves.
type trackedObject struct {
	readers    readStats
	lastReport time.Time
	// newReads counts the reads reported since the last review, the first at newReadsSince.
	newReads      float64
	newReadsSince time.Time
	// queued means that a review is waiting or running.
	queued bool

	lastMove time.Time
	cooldown time.Duration
	// streak counts the moves since the copies last stayed put.
	streak int
}

// noteMove starts the cooldown after a move. Each copy may move twice at the usual pace: once to
// its readers, and once more if they shift. Beyond that the copies are going back and forth.
func (o *trackedObject) noteMove(copies int) {
	const streakEndsAfter = 4 // cooldowns
	if time.Since(o.lastMove) > streakEndsAfter*o.cooldown {
		o.streak = 0
	}
	o.streak++
	if o.streak <= 2*copies {
		o.cooldown = minCooldown
	} else {
		o.cooldown = min(2*o.cooldown, maxCooldown)
	}
	o.lastMove = time.Now()
}

// New returns a Migrator, and registers it with the endpoint and the store.
func New(cfg Config) *Migrator {
	m := &Migrator{cfg: cfg, self: cfg.Endpoint.Self(), counter: newReadCounter(), reviews: make(chan string, maxReviews)}
	m.tracked, _ = simplelru.NewLRU[string, *trackedObject](maxTracked, nil) // it refuses only a size below one
	readsNotice.Handle(cfg.Endpoint, m.receiveReport)
	cfg.Objects.OnRead(m.counter.count)
	return m
}

// Start begins the background work.
func (m *Migrator) Start() {
	m.cfg.Tasks.Every(time.Second, nil, m.reportReads)
	for range reviewers {
		m.cfg.Tasks.Go(m.runReviews)
	}
}

// receiveReport adds a holder's report to an object's statistics, and queues a review if one is due.
func (m *Migrator) receiveReport(_ ring.ID, report readsReport) {
	m.mu.Lock()
	defer m.mu.Unlock()
	o, known := m.tracked.Get(report.Key)
	if !known {
		o = &trackedObject{readers: readStats{}}
		m.tracked.Add(report.Key, o)
	}
	now := time.Now()
	o.readers.merge(report.Readers, now.Sub(o.lastReport))
	o.lastReport = now
	if o.newReads == 0 {
		o.newReadsSince = now
	}
	o.newReads += report.Readers.total()
	if o.newReads < reviewAfter || o.queued || now.Sub(o.newReadsSince) < gatherFor || now.Sub(o.lastMove) < o.cooldown {
		return
	}
	select {
	case m.reviews <- report.Key:
		o.queued = true
	default: // the next report tries again
	}
}

func (m *Migrator) runReviews(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case key := <-m.reviews:
			m.reviewKey(ctx, key)
		}
	}
}

func (m *Migrator) reviewKey(ctx context.Context, key string) {
	m.mu.Lock()
	o, known := m.tracked.Peek(key)
	if !known {
		m.mu.Unlock()
		return
	}
	readers := maps.Clone(o.readers)
	o.newReads = 0
	m.mu.Unlock()

	e, err := m.cfg.Pointers.Get(ctx, key)
	tried := err == nil && m.review(ctx, e, readers)

	m.mu.Lock()
	defer m.mu.Unlock()
	o.queued = false
	if tried {
		o.noteMove(e.Record.Copies)
	}
}
