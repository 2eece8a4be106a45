// Package testbed starts rings of real nodes for experiments, in virtual time or in real time.
package testbed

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

// FlushTime is how long a simulated disk takes to flush.
const FlushTime = 2 * time.Millisecond

// formTimeout is how long a ring may take to form, in virtual time.
const formTimeout = 15 * time.Minute

// Config describes a ring to run.
type Config struct {
	// Dir is an empty directory for the nodes' data.
	Dir string
	// Topology has a row for each node, and so gives the ring's size as well as its delays.
	Topology *topology.Matrix
	Seed     uint64
	// Bandwidth is each node's uplink, in bytes a second. Only a virtual ring enforces it.
	Bandwidth int64
	// Design selects michord, which is the zero value, or one of the baselines.
	Design env.Design
	// Configure, if set, amends each node's configuration.
	Configure func(*node.Config)
}

// Ring is a set of nodes for one experiment, either simulated or real.
type Ring interface {
	// Start returns the nodes once they form a healthy ring, in the order of the topology.
	Start(context.Context) ([]*node.Node, error)
	// Sent returns the bytes that the nodes have sent so far, or zero if that is not counted.
	Sent() int64
	// Close stops the nodes. It must be called even if Start failed.
	Close() error
}

// Virtual is a Ring on a simulated network. Use it inside [InVirtualTime].
type Virtual struct {
	world *sim.World
	size  int
}

// NewVirtual returns a simulated ring that has not been started.
func NewVirtual(c Config) Virtual {
	return Virtual{size: c.Topology.Len(), world: sim.NewWorld(sim.Options{
		Dir: c.Dir, Seed: c.Seed, DiskLatency: FlushTime, Bandwidth: c.Bandwidth, RTT: c.Topology.RTT,
		Design: c.Design,
		Configure: func(_ int, cfg *node.Config) {
			cfg.Bandwidth = c.Bandwidth
			if c.Configure != nil {
				c.Configure(cfg)
			}
		},
	})}
}

// Start implements [Ring].
func (r Virtual) Start(ctx context.Context) (nodes []*node.Node, err error) {
	ctx, cancel := context.WithTimeout(ctx, formTimeout)
	defer cancel()
	// Nodes join in waves. Each one is sent the route table, so thousands at once would
	// saturate the uplink of the node that they join through.
	const firstWave, growth = 512, 4
	for have, want := 0, firstWave; have < r.size; have, want = want, growth*want {
		if err := r.world.Grow(ctx, min(want, r.size)-have); err != nil {
			return nil, err
		}
	}
	for _, h := range r.Hosts() {
		nodes = append(nodes, h.Node())
	}
	return nodes, nil
}

// Hosts returns the simulated machines, in the order of the topology.
func (r Virtual) Hosts() []*sim.Host { return r.world.Hosts() }

// Sent implements [Ring].
func (r Virtual) Sent() int64 { return r.world.Sent() }

// Close implements [Ring]. It cuts the network first, because otherwise the last nodes to stop
// would start to repair the ring.
func (r Virtual) Close() error {
	r.world.Cut(func(int, int) bool { return true })
	return r.world.Close()
}

// Real is a Ring that runs in real time, over QUIC on loopback. Each node has the configuration
// that it would have in a [Virtual] ring, but its identifier is random.
type Real struct {
	config Config
	// template is never started. It only supplies the nodes' configurations.
	template Virtual
	nodes    localring.Ring
}

// NewReal returns a real ring that has not been started.
func NewReal(c Config) *Real { return &Real{config: c, template: NewVirtual(c)} }

// Start implements [Ring].
func (r *Real) Start(ctx context.Context) (_ []*node.Node, err error) {
	ctx = env.With(ctx, env.Env{Design: r.config.Design})
	configure := func(int) node.Config { return r.template.world.NewHost().Config }
	r.nodes, err = localring.Start(ctx, r.template.size, r.config.Topology, configure)
	return r.nodes, err
}

// Sent implements [Ring]. It is always zero.
func (r *Real) Sent() int64 { return 0 }

// Close implements [Ring].
func (r *Real) Close() error { return r.nodes.Close() }

// Delays returns the round-trip times for count nodes: a sample of from or, if from is nil, a
// generated world.
func Delays(from *topology.Matrix, count int, seed uint64) (*topology.Matrix, error) {
	if from == nil {
		return topology.World(count, seed), nil
	}
	return from.Sample(count, seed)
}

// WarmUp lets a new ring run idle until its links are open and its network coordinates have
// converged, as they are in a ring that has been in service.
func WarmUp(ctx context.Context, nodes int) {
	// A node opens some eight links a second, and is reached by as many, up to 512.
	tasks.Sleep(ctx, 20*time.Second+time.Duration(min(nodes, 512))*time.Second/16)
}

// InVirtualTime runs work in virtual time. Waiting on ctx there would stop the clock, so work
// gets a context of its own, which is cancelled within one period of ctx's end.
func InVirtualTime(ctx context.Context, period time.Duration, work func(context.Context) error) (err error) {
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
