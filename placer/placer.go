package placer

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"time"

	"github.com/dustin/go-humanize/english"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/metrics"
	"github.com/michord/michord/objects"
	"github.com/michord/michord/placer/internal/migrate"
	"github.com/michord/michord/placer/internal/move"
	"github.com/michord/michord/placer/internal/reclaim"
	"github.com/michord/michord/placer/internal/repair"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// Config is what a Placer is built from. It is plumbing for package node.
type Config struct {
	Endpoint *wire.Endpoint
	DB       *disk.DB
	Ring     *ring.Ring
	Pointers *pointers.Router
	Replicas *pointers.Host
	Objects  *objects.Store
	Meter    *metrics.Meter
	Log      *slog.Logger
	// Wall is the wall clock, by which objects expire.
	Wall func() time.Time
	// Scorers are the functions that the preference func:NAME can name.
	Scorers map[string]michord.Scorer
	// RepairAfter is how long a holder may be lost before its copies are replaced.
	RepairAfter time.Duration
	// ReclaimAfter is how long a body is kept once no pointer names it.
	ReclaimAfter time.Duration
	// Cache is the memory, in bytes, for bodies that this node has read from others.
	Cache int64
	// Rules has the ring's rules.
	Rules Document

	// Resolver finds the pointers for reads. The default asks Pointers, and keeps a cache.
	Resolver Resolver
	// DrawByLoad chooses a holder from the shortlist of the least loaded nodes. It is given, for
	// each of them from the best on, how often this node has lately picked it, and returns an
	// index. The default draws by lot among those that were picked least.
	DrawByLoad func(recentPicks []float64) int
}

// Placer is one node's DataPlacer, and implements michord.Store. It is plumbing for package node,
// since a Config needs types that are internal to this module. Each of its parts has one job.
type Placer struct {
	ring    *ring.Ring
	objects *objects.Store
	tasks   *tasks.Group

	// These serve requests.
	writer  *writer
	reader  *reader
	catalog *catalog
	rules   *ruleKeeper

	// These work in the background.
	repairer  *repair.Repairer
	restorer  *repair.Restorer
	reclaimer *reclaim.Reclaimer
	scrubber  reclaim.Scrubber
	migrator  *migrate.Migrator
}

// Health is the state of the copies that one node is responsible for. It is plumbing for
// package node.
type Health = repair.Health

// New builds a Placer, each part of which registers its own handlers. Call it before the
// endpoint, the ring and the arcs start.
func New(cfg Config) *Placer {
	if cfg.Resolver == nil {
		cfg.Resolver = &cachingResolver{router: cfg.Pointers, wall: cfg.Wall, cache: newPointerCache()}
	}
	p := &Placer{ring: cfg.Ring, objects: cfg.Objects, tasks: tasks.NewGroup(context.Background())}
	self := cfg.Endpoint.Self()
	selector := newSelector(cfg)
	sources := &sourceSorter{self: self, endpoint: cfg.Endpoint, meter: cfg.Meter, db: cfg.DB, wall: cfg.Wall}
	mover := &move.Mover{Objects: cfg.Objects, Pointers: cfg.Pointers, Request: sources.copyRequest}

	p.rules = &ruleKeeper{document: cfg.Rules, selector: selector, pointers: cfg.Pointers, log: cfg.Log}
	p.writer = &writer{
		self: self, ring: cfg.Ring, pointers: cfg.Pointers, objects: cfg.Objects, wall: cfg.Wall,
		selector: selector, resolver: cfg.Resolver, rules: p.rules, tasks: p.tasks,
	}
	p.reclaimer = reclaim.New(reclaim.Config{
		Endpoint: cfg.Endpoint, Ring: cfg.Ring, Arcs: cfg.Pointers, Objects: cfg.Objects,
		Log: cfg.Log, Tasks: p.tasks, Grace: cfg.ReclaimAfter,
	})
	p.scrubber = reclaim.Scrubber{DB: cfg.DB, Objects: cfg.Objects, Log: cfg.Log}
	p.repairer = repair.New(repair.Config{
		Self: self, Ring: cfg.Ring, Pointers: cfg.Pointers, Replicas: cfg.Replicas, Objects: cfg.Objects,
		Mover: mover, Selector: selector, Rules: enforcer{p.writer}, Log: cfg.Log, Tasks: p.tasks, RepairAfter: cfg.RepairAfter,
	})
	p.rules.wheresChanged = p.repairer.Rescan
	cfg.Rules.Observe(p.rules.use)
	p.restorer = repair.NewRestorer(repair.RestorerConfig{
		Endpoint: cfg.Endpoint, Ring: cfg.Ring, Pointers: cfg.Pointers, Objects: cfg.Objects,
		Mover: mover, CheckReferences: p.reclaimer.CheckReferences, Log: cfg.Log,
	})
	p.migrator = migrate.New(migrate.Config{
		Endpoint: cfg.Endpoint, Ring: cfg.Ring, Pointers: cfg.Pointers, Objects: cfg.Objects,
		Mover: mover, Selector: selector, RingDemand: selector.demand.Current, FollowsReaders: followsReaders,
		Log: cfg.Log, Tasks: p.tasks,
	})
	cfg.Replicas.OnChange(func(c pointers.Change) {
		p.reclaimer.Release(c)
		p.repairer.NoteChange(c)
	})

	p.reader = &reader{
		ring: cfg.Ring, objects: cfg.Objects, meter: cfg.Meter,
		resolver: cfg.Resolver, bodies: newBodyCache(cfg.Cache), sources: sources, reportMissing: p.restorer.ReportMissing,
	}
	p.catalog = &catalog{ring: cfg.Ring, pointers: cfg.Pointers, resolver: cfg.Resolver, selector: selector}
	registerForwarder(cfg, sources, p.tasks)
	return p
}

// Start begins the background work.
func (p *Placer) Start() {
	p.repairer.Start()
	p.reclaimer.Start()
	p.tasks.Go(p.scrubber.Run)
	p.tasks.Go(p.restorer.Run)
	p.migrator.Start()
}

// Close stops the background work, and waits for it.
func (p *Placer) Close() { p.tasks.Stop() }

// Put implements michord.Store.
func (p *Placer) Put(ctx context.Context, key string, body io.Reader, opts michord.PutOptions) (michord.Published, error) {
	return p.writer.put(ctx, key, body, opts)
}

// Delete implements michord.Store.
func (p *Placer) Delete(ctx context.Context, key string, opts michord.DeleteOptions) error {
	return p.writer.delete(ctx, key, opts)
}

// Get implements michord.Store.
func (p *Placer) Get(ctx context.Context, key string, opts michord.GetOptions) (*michord.Object, error) {
	return p.reader.get(ctx, key, opts)
}

// GetRef opens the version that a ref names.
func (p *Placer) GetRef(ctx context.Context, ref string, opts michord.GetOptions) (*michord.Object, error) {
	return p.reader.getRef(ctx, ref, opts)
}

// Stat implements michord.Store.
func (p *Placer) Stat(ctx context.Context, key string, opts michord.StatOptions) (michord.Pointer, error) {
	return p.catalog.stat(ctx, key, opts)
}

// List implements michord.Store.
func (p *Placer) List(ctx context.Context, opts michord.ListOptions) (michord.Page, error) {
	return p.catalog.list(ctx, opts)
}

// Explain shows how an object's preference ranks the nodes now.
func (p *Placer) Explain(ctx context.Context, key string, opts michord.StatOptions) (michord.Explanation, error) {
	return p.catalog.explain(ctx, key, opts)
}

// Drain makes this node refuse new bodies, and counts those that it must still keep.
func (p *Placer) Drain(ctx context.Context) (count, bytes int64, err error) {
	return p.reclaimer.Drain(ctx)
}

// CountLost counts the objects in the whole ring whose holders are all gone, and quotes the first
// few keys.
func (p *Placer) CountLost(ctx context.Context, gone func(ring.ID) bool) (count int, examples []string, err error) {
	return p.repairer.CountLost(ctx, gone)
}

// Stats counts the objects of the arcs that this node leads, and its repairs. It is cheap.
func (p *Placer) Stats() repair.Stats { return p.repairer.Stats() }

// CacheStats returns the bytes in the cache of bodies, and the reads that it has served.
func (p *Placer) CacheStats() (bytes int64, hits uint64) {
	return p.reader.bodies.bytes(), p.reader.bodies.hits.Load()
}

// Health reports on the objects of the arcs that this node leads, and on its own copies.
func (p *Placer) Health() Health {
	h := p.repairer.Health()
	if paths := p.objects.OrphanFiles(); len(paths) > 0 {
		warning := fmt.Sprintf("%s has %s with no header, which it can neither serve nor reclaim: %s",
			p.ring.Name(p.ring.Peer().ID), english.Plural(len(paths), "file", ""), abridge(paths))
		h.Warnings = slices.Insert(h.Warnings, 0, warning)
	}
	return h
}
