package bench

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/michord/michord/internal/crew"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/node"
	"github.com/michord/michord/topology"
)

// formPatience is how long a ring may take to form.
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

// realRing gives each node what its simulated host would, but for the machine.
type realRing struct {
	plan    virtualRing
	network *topology.Network
	nodes   []*node.Node
}

func newRealRing(dir string, opts PlacementOptions, system System) *realRing {
	return &realRing{plan: newVirtualRing(dir, opts, system), network: topology.NewNetwork(opts.Topology)}
}

func (r *realRing) start(ctx context.Context) ([]*node.Node, error) {
	ctx, cancel := context.WithTimeout(ctx, formPatience)
	defer cancel()
	secret := rand.Text()
	for i := range r.plan.size {
		cfg := r.plan.world.NewHost().Config
		if cfg.Secret = secret; i > 0 {
			cfg.Join = []string{r.nodes[0].Addr()}
		}
		var err error
		if cfg.Socket, err = r.network.Listen(i); err != nil {
			return nil, err
		}
		n, err := node.Start(ctx, cfg)
		if err != nil {
			return nil, err
		}
		r.nodes = append(r.nodes, n)
	}
	for {
		status, err := r.nodes[0].Status(ctx)
		if err != nil || status.Healthy && len(status.Nodes) == len(r.nodes) {
			return r.nodes, err
		}
		if !crew.Sleep(ctx, time.Second) {
			return nil, fmt.Errorf("the ring did not form (%w): %q", context.Cause(ctx), status.Problems)
		}
	}
}

func (r *realRing) sent() int64 { return 0 }

func (r *realRing) close() error {
	return errors.Join(crew.Map(r.nodes, maxRealNodes, (*node.Node).Close)...)
}
