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

// backend is where an index is kept, in virtual time.
type backend struct {
	// stores are the ways in to one set of objects: a ring's nodes, or a store in memory.
	stores []michord.Store
	// successor numbers the node that answers for a key. It is nil off a ring.
	successor func(key string) int
	checked   *atomic.Int64
}

// inMemory plans work on an empty store, whose calls take next to no time.
func (r *plan) inMemory(name string, work func(context.Context, backend) error) {
	r.jobs = append(r.jobs, job{name, func(ctx context.Context) error {
		return testbed.InVirtualTime(ctx, time.Millisecond, func(ctx context.Context) error {
			return work(ctx, backend{stores: []michord.Store{new(michordtest.MemStore)}, checked: &r.checked})
		})
	}})
}

// onRing plans work on a new ring, whose links are warm.
func (r *plan) onRing(name string, work func(context.Context, backend) error) {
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

func (r *plan) startBackend(ctx context.Context, bed testbed.Virtual) (backend, error) {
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
