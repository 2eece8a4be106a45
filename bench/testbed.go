package bench

import (
	"context"
	"time"

	"github.com/michord/michord/internal/env"
	"github.com/michord/michord/internal/localring"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/node"
	"github.com/michord/michord/topology"
)

// formPatience is how long a ring may take to form in virtual time.
const formPatience = 15 * time.Minute

// testbed is where a trial's nodes run.
type testbed interface {
	// start returns the nodes of a healthy ring, in the order of the topology.
	start(context.Context) ([]*node.Node, error)
	// sent is the bytes that they have sent so far, if that is counted.
	sent() int64
	close() error
}

type virtualRing struct {
	world *sim.World
	size  int
}

func newVirtualRing(dir string, opts PlacementOptions, system System) virtualRing {
	return virtualRing{size: opts.Nodes, world: sim.NewWorld(sim.Options{
		Dir: dir, Seed: opts.Seed, DiskLatency: flushTime, Bandwidth: opts.Bandwidth, RTT: opts.Topology.RTT,
		Design: system.design(),
		Configure: func(_ int, cfg *node.Config) {
			cfg.Bandwidth = opts.Bandwidth
			system.configure(cfg)
		},
	})}
}

func (r virtualRing) start(ctx context.Context) (nodes []*node.Node, err error) {
	ctx, cancel := context.WithTimeout(ctx, formPatience)
	defer cancel()
	// Each joiner is sent the route table, so thousands would swamp one seed's uplink.
	const firstWave, growth = 512, 4
	for have, want := 0, firstWave; have < r.size; have, want = want, growth*want {
		if err := r.world.Grow(ctx, min(want, r.size)-have); err != nil {
			return nil, err
		}
	}
	for _, h := range r.world.Hosts() {
		nodes = append(nodes, h.Node())
	}
	return nodes, nil
}

func (r virtualRing) sent() int64 { return r.world.Sent() }

// close cuts the network first, or the last nodes would set about repairing the ring.
func (r virtualRing) close() error {
	r.world.Cut(func(int, int) bool { return true })
	return r.world.Close()
}

// realRing gives each node the Config and the design that its simulated host would.
// The machine is real, and the node's place on the ring is random.
type realRing struct {
	design env.Design
	plan   virtualRing
	delays *topology.Matrix
	nodes  localring.Ring
}

func newRealRing(dir string, opts PlacementOptions, system System) *realRing {
	return &realRing{design: system.design(), plan: newVirtualRing(dir, opts, system), delays: opts.Topology}
}

func (r *realRing) start(ctx context.Context) (_ []*node.Node, err error) {
	ctx = env.With(ctx, env.Env{Design: r.design})
	r.nodes, err = localring.Start(ctx, r.plan.size, r.delays, func(int) node.Config { return r.plan.world.NewHost().Config })
	return r.nodes, err
}

func (r *realRing) sent() int64 { return 0 }

func (r *realRing) close() error { return r.nodes.Close() }

// delaysOf is the RTTs of count nodes: a sample of from or, if that is nil, a generated world.
func delaysOf(from *topology.Matrix, count int, seed uint64) (*topology.Matrix, error) {
	if from == nil {
		return topology.World(count, seed), nil
	}
	return from.Sample(count, seed)
}

// settle lets a new ring run idle, as one in service would have, for its links to
// open and its coordinates to settle.
func settle(ctx context.Context, nodes int) {
	// A node opens some eight links a second, and is reached by as many, up to 512.
	tasks.Sleep(ctx, 20*time.Second+time.Duration(min(nodes, 512))*time.Second/16)
}

// virtually runs work in virtual time. Waiting on ctx itself would stop that clock,
// so work has a context of its own, which follows ctx within a period.
func virtually(ctx context.Context, period time.Duration, work func(context.Context) error) (err error) {
	if ctx.Err() == nil {
		sim.Virtual(func() {
			inside, cancel := context.WithCancel(context.Background())
			defer cancel()
			watcher := tasks.NewGroup(inside)
			defer watcher.Stop()
			watcher.Every(period, nil, func(context.Context) {
				if ctx.Err() != nil {
					cancel()
				}
			})
			err = work(inside)
		})
	}
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}
