// Package placer is the DataPlacer: it decides where bodies go, and keeps them there.
//
// A put ranks the nodes in the publisher's window by its preference, stores the
// copies, and then commits the pointer. A get resolves the pointer and reads
// from the best holder. In the background, an arc's leader repairs the objects
// whose pointers it keeps, and each holder reclaims what no pointer names.
package placer

import (
	"context"
	"log/slog"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/env"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/tasks/alarm"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/metrics"
	"github.com/michord/michord/objects"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// Config is what a Placer is built from.
type Config struct {
	Endpoint *wire.Endpoint
	DB       *disk.DB
	Ring     *ring.Ring
	Pointers *pointers.Router
	Replicas *pointers.Host
	Objects  *objects.Store
	Meter    *metrics.Meter
	Log      *slog.Logger
	Wall     func() time.Time
	Scorers  map[string]michord.Scorer
	// RepairAfter is how long a holder may be lost before its copies are replaced.
	RepairAfter time.Duration
	// ReclaimAfter is how long a body is kept once no pointer names it.
	ReclaimAfter time.Duration
	Design       env.Design
}

// Placer implements michord.Store.
type Placer struct {
	cfg     Config
	self    ring.ID
	tasks   *tasks.Group
	recent  recent
	survey  survey
	reclaim reclaim
	mends   chan string // keys
	// unsurveyed belongs to repairDue.
	unsurveyed *alarm.Alarm
	// scorerLists has what other nodes have said of their scoring functions.
	scorerLists *scorerLists

	cache      *cache
	deliveries chan struct{} // a place for each that is being made
	forecast   forecast
	witness    witness
	follower   follower
}

// New registers a placer's handlers. Call it before the keeper starts.
func New(cfg Config) *Placer {
	p := &Placer{cfg: cfg, self: cfg.Endpoint.Self(), tasks: tasks.NewGroup(context.Background()), mends: make(chan string, maxMends)}
	p.unsurveyed = alarm.New(cfg.Log, "cannot read an arc's pointers to repair them", "the arcs' pointers can be read again")
	p.scorerLists = newScorerLists()
	p.survey.init()
	p.reclaim.init()
	p.witness.init()
	p.follower.init()
	if p.deliveries = make(chan struct{}, maxDeliveries); cfg.Design == env.Michord {
		p.cache = newCache()
	}
	explainCall.Handle(cfg.Endpoint, p.serveExplain)
	forwardNotice.Handle(cfg.Endpoint, p.deliver)
	audienceNotice.Handle(cfg.Endpoint, p.follower.hear)
	cfg.Objects.OnRead(p.witness.count)
	cfg.Replicas.OnForwardedRead(p.runErrand)
	scorersCall.Handle(cfg.Endpoint, p.serveScorers)
	rankCall.Handle(cfg.Endpoint, p.serveRank)
	releaseNotice.Handle(cfg.Endpoint, func(_ ring.ID, id objects.ID) { p.released(id) })
	mendNotice.Handle(cfg.Endpoint, func(_ ring.ID, key string) { p.mendSoon(key) })
	cfg.Objects.OnDamage(func(h objects.Header) { p.mendSoon(h.Key) })
	cfg.Replicas.OnChange(func(c pointers.Change) {
		p.release(c)
		p.noteChange(c)
	})
	cfg.Replicas.Notify(p.survey.wake)
	cfg.Ring.Notify(p.survey.wake)
	return p
}

// Start begins to repair, reclaim, scrub, and follow readers.
func (p *Placer) Start() {
	p.tasks.Every(time.Second, p.survey.wake, p.repairDue)
	p.tasks.Every(min(time.Second, max(p.cfg.ReclaimAfter/4, 10*time.Millisecond)), nil, p.reclaimDue)
	p.tasks.Go(p.sweep)
	p.tasks.Go(p.scrub)
	p.tasks.Go(p.mendAll)
	p.tasks.Every(time.Second, nil, p.reportAudiences)
	for range reviewers {
		p.tasks.Go(p.followAll)
	}
}

// Close stops the background work.
func (p *Placer) Close() { p.tasks.Stop() }
