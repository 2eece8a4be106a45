package ranges

import (
	"context"
	"errors"
	"os"
	"sync/atomic"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/bench/internal/stat"
	"github.com/michord/michord/bench/internal/testbed"
	"github.com/michord/michord/internal/formats/nodespec"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/michordtest"
	"github.com/michord/michord/ring"
)

// backend is the store that an experiment keeps its index in. It runs in virtual time.
type backend struct {
	// stores all reach the same objects. They are the nodes of a ring, or one store in memory.
	stores []michord.Store
	// successor returns the number of a key's successor. It is nil for a store in memory.
	successor func(key string) int
	// checked counts the queries whose answers were verified.
	checked *atomic.Int64
}

// inMemory adds a job that runs on an empty store in memory, whose calls take almost no time.
func (r *runner) inMemory(name string, work func(context.Context, backend) error) {
	r.jobs = append(r.jobs, job{name, func(ctx context.Context) error {
		return testbed.InVirtualTime(ctx, time.Millisecond, func(ctx context.Context) error {
			return work(ctx, backend{stores: []michord.Store{new(michordtest.MemStore)}, checked: &r.checked})
		})
	}})
}

// onRing adds a job that runs on a new ring, once its links are open.
func (r *runner) onRing(name string, work func(context.Context, backend) error) {
	r.report.Nodes, r.report.MeanRTTMS = r.opts.Nodes, stat.Millis(r.opts.Topology.MeanRTT())
	r.jobs = append(r.jobs, job{name, func(ctx context.Context) error {
		dir, err := os.MkdirTemp("", "michord-ranges-")
		if err != nil {
			return err
		}
		err = testbed.InVirtualTime(ctx, 100*time.Millisecond, func(ctx context.Context) error {
			bed := testbed.NewVirtual(testbed.Config{Dir: dir, Topology: r.opts.Topology, Seed: r.opts.Seed, Bandwidth: nodespec.DefaultBandwidth})
			b, err := r.startBackend(ctx, bed)
			if err == nil {
				err = work(ctx, b)
			}
			return errors.Join(err, bed.Close())
		})
		return errors.Join(err, os.RemoveAll(dir))
	}})
}

func (r *runner) startBackend(ctx context.Context, bed testbed.Virtual) (backend, error) {
	nodes, err := bed.Start(ctx)
	if err != nil {
		return backend{}, err
	}
	hosts := bed.Hosts()
	b := backend{checked: &r.checked, successor: func(key string) int { return sim.Successors(hosts, ring.KeyID(key))[0].Index }}
	for _, n := range nodes {
		b.stores = append(b.stores, n)
	}
	testbed.WarmUp(ctx, len(nodes))
	return b, context.Cause(ctx)
}
