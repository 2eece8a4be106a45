package churn

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"time"

	"github.com/michord/michord/bench/internal/testbed"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/node"
	"github.com/michord/michord/topology"
)

// These delays are short, so that repair and reclaim happen within a schedule and meet faults too.
const (
	faultsRepairAfter   = 12 * time.Second
	turnoverRepairAfter = 30 * time.Second
	reclaimAfter        = 5 * time.Second

	faultsRate, turnoverRate = 25, 10 // operations a second
	// reclaimTimeout bounds the wait for every body to be reclaimed. It allows for an orphaned
	// body that was stamped by a fast clock.
	reclaimTimeout = 15 * time.Minute
)

// scheduleResult is what one schedule found.
type scheduleResult struct {
	seed        uint64
	clients     *clients
	watchers    []*watcher
	localReads  localReads
	faults      map[string]int
	replaced    int
	healTime    time.Duration
	nodes, arcs int
	lost        int
	violations  []violation
	// errs has any other failures, and may hold nils.
	errs []error
}

// runSchedule runs one schedule in virtual time, and then checks its histories. It returns an
// error only if the experiment could not be run.
func runSchedule(ctx context.Context, opts Options, seed uint64) (o scheduleResult, err error) {
	dir, err := os.MkdirTemp("", "michord-churn-")
	if err != nil {
		return o, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	o.seed = seed
	// Waiting on a context from outside virtual time would stop its clock, so ctx is only polled.
	interrupted := func() bool { return ctx.Err() != nil }
	sim.Virtual(func() {
		w := newWorld(dir, opts, seed)
		o.errs = append(o.errs, o.run(w, opts, interrupted), w.Close())
	})
	o.violations = o.clients.history.check(ctx)
	return o, context.Cause(ctx)
}

// newWorld returns a simulated network and hosts. Rings with an even seed have three zones.
func newWorld(dir string, opts Options, seed uint64) *sim.World {
	const places = 64
	m := opts.Topology
	if m == nil {
		m = topology.World(places, seed)
	}
	order := rand.New(rand.NewPCG(seed, 1)).Perm(m.Len())
	site := func(host int) int { return order[host%len(order)] }
	return sim.NewWorld(sim.Options{
		Dir: dir, Seed: seed, DiskLatency: testbed.FlushTime,
		RTT: func(a, b int) time.Duration { return max(m.RTT(site(a), site(b)), time.Millisecond) },
		Configure: func(i int, cfg *node.Config) {
			cfg.RepairAfter, cfg.ReclaimAfter = faultsRepairAfter, reclaimAfter
			if opts.Scenario == Turnover {
				cfg.RepairAfter = turnoverRepairAfter
			}
			if seed%2 == 0 {
				cfg.Zone = fmt.Sprint("zone", i%3)
			}
			cfg.Log = slog.New(opts.Log).With("seed", seed, "host", cfg.Name)
		},
	})
}

// run forms a ring, injects faults under load, and checks the ring once it has healed.
func (o *scheduleResult) run(w *sim.World, opts Options, interrupted func() bool) error {
	o.clients = newClients(w)
	ctx, cancel := context.WithTimeout(context.Background(), healTimeout)
	defer cancel()
	if err := w.Grow(ctx, opts.Nodes); err != nil {
		return err
	}
	if err := setMirrorRule(ctx, w.Hosts()[0]); err != nil {
		return err
	}

	// The observers outlast the load, so that the watchers can catch up with it.
	load, observers := o.clients.load, tasks.NewGroup(context.Background())
	defer observers.Stop()
	observers.Go(func(stop context.Context) { o.localReads.count(stop, w) })
	o.watchers = newWatchers(o.clients)
	for i, watcher := range o.watchers {
		observers.Go(func(stop context.Context) { watcher.run(stop, rand.New(rand.NewPCG(o.seed, 6+uint64(i)))) })
	}
	n := newNemesis(o.clients, slog.New(opts.Log).With("seed", o.seed), interrupted)
	rng, rate := rand.New(rand.NewPCG(o.seed, 2)), float64(faultsRate)
	if opts.Scenario == Turnover {
		rate = turnoverRate
	}
	load.Go(func(stop context.Context) { o.clients.run(stop, rand.New(rand.NewPCG(o.seed, 3)), rate) })
	load.Go(func(stop context.Context) {
		o.clients.runPopular(stop, rand.New(rand.NewPCG(o.seed, 4)), popularShare*rate)
	})
	if opts.Scenario == Turnover {
		n.runTurnover(rng, int(opts.Duration/time.Minute))
	} else {
		n.runFaults(rng, rand.New(rand.NewPCG(o.seed, 5)))
	}
	faultsEnded := time.Now()
	err := n.awaitHealth()
	o.healTime = time.Since(faultsEnded)
	load.Stop()
	o.faults, o.replaced, o.errs = n.injected, n.replaced, append(o.errs, n.errs...)
	if len(w.Up()) == 0 || interrupted() {
		return err
	}
	o.lost = o.clients.readBack(w.Up()[0].Node())
	if err != nil {
		return err
	}
	for _, watcher := range o.watchers {
		o.errs = append(o.errs, watcher.awaitLatest(w.Up()[0].Node()))
	}
	observers.Stop()
	return o.checkNothingLeaks(w)
}

// checkNothingLeaks checks that the faults left nothing behind. There must be one arc for each
// node and, once every key is deleted, no bodies.
func (o *scheduleResult) checkNothingLeaks(w *sim.World) error {
	ctx, cancel := context.WithTimeout(context.Background(), reclaimTimeout)
	defer cancel()
	if err := deleteAll(ctx, w.Up()[0].Node()); err != nil {
		return fmt.Errorf("delete every key: %w", err)
	}
	for {
		status, err := w.Healthy(ctx)
		if err != nil {
			return err
		}
		var bodies int64
		for _, n := range status.Nodes {
			if n.Alive {
				bodies += n.Objects
			}
		}
		if o.nodes, o.arcs = len(w.Up()), status.Arcs; o.nodes != o.arcs {
			return fmt.Errorf("a healthy ring of %d nodes has %d arcs", o.nodes, o.arcs)
		}
		if bodies == 0 {
			return nil
		}
		if !tasks.Sleep(ctx, reclaimAfter) {
			return fmt.Errorf("%d bodies were never reclaimed", bodies)
		}
	}
}
