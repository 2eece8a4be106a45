package bench

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/michord/michord"
	"github.com/michord/michord/bench/internal/render"
	"github.com/michord/michord/bench/internal/stat"
	"github.com/michord/michord/bench/internal/testbed"
	"github.com/michord/michord/internal/formats/nodespec"
	"github.com/michord/michord/topology"
)

// The size of the miChord paper's experiment, and of a quick one.
const (
	paperNodes, paperPublishes, paperReads, paperDuration = 207, 16_000, 64_000, 3 * time.Minute
	quickNodes, quickPublishes, quickReads, quickDuration = 32, 600, 2400, time.Minute
	realNodes                                             = 12

	defaultObjectSize = 8 << 10
)

// Limits on PlacementOptions.
const (
	minPlacementNodes, maxPlacementNodes, maxRealNodes = 4, 4096, 32

	maxEvents     = 10_000_000
	maxObjectSize = 64 << 20
	// maxStored bounds the copies that one system writes to the temporary directory.
	maxStored = 16 << 30
	// maxNodesInParallel is the largest ring for which several systems run at once.
	maxNodesInParallel = 256
)

// PlacementOptions describes a run of [Placement]. The zero value runs eight systems on the
// paper's workload, over a generated world. Fields may be added, so set them by name.
type PlacementOptions struct {
	// Workload is by default [WorkloadPaper].
	Workload Workload
	// Systems are the systems to compare. The default is all but [SystemChordLeased] and
	// [SystemAutoMirrored]. For [WorkloadSites] it is those two, [SystemChord], [SystemChordOneHop]
	// and [SystemAuto].
	Systems []System
	// ReadKind, if set, is how every read is made. Otherwise reads take the three kinds in turn.
	// [WorkloadSites] reads only by key.
	ReadKind ReadKind
	// Topology gives the round-trip times, and is by default a generated world. Nodes is how many
	// of its nodes are sampled: by default 207, or all of a smaller matrix. [WorkloadSites] by
	// default runs all of any matrix, or a generated world of 32.
	Topology *topology.Matrix
	Nodes    int
	// Seed fixes the events, the sample of the topology and, in virtual time, the identifiers.
	Seed uint64

	// Publishes and Reads are spread over Duration: by default 16,000 and 64,000 in
	// three minutes, of objects of 8 KiB. [WorkloadSites] publishes 2,000 by default, before
	// Duration begins, and its Reads counts the overwrites too.
	Publishes, Reads int
	Duration         time.Duration
	ObjectSize       int64
	// Skew is the Zipf exponent of popularity: the nth most popular object has a weight of n to
	// the power of minus Skew. The default is 0.6, or 0.99 for [WorkloadSites].
	Skew float64
	// Writes is the share of the operations of [WorkloadSites] that are overwrites, up to 1. The
	// default is 0.01, and a negative share means none. The other workloads have no overwrites.
	Writes float64
	// Bandwidth is each node's uplink, in bytes a second: by default 100 Mbit/s.
	Bandwidth int64
	// Quick makes the defaults 32 nodes, and 600 publishes and 2,400 reads in a minute.
	Quick bool
	// RealTime runs the nodes in real time, over QUIC on loopback, as a check on the simulation.
	// Its defaults are those of Quick, with 12 nodes. Uplinks are not limited.
	RealTime bool

	// Progress, if set, is told how many events have ended and how many there are, summed over the
	// systems. It may be called from several goroutines, and must not block.
	Progress func(done, total int)
}

// Placement runs the paper's experiment. It replays one seeded list of publishes and reads on
// a fresh ring of each system, and reports read times and balance. Every system has the same
// round-trip times between its nodes and, in virtual time, the same identifiers.
//
// The nodes keep their data in the temporary directory, and it is removed at the end. Bad
// options give [michord.ErrInvalid]. A put or read that fails is not an error: see
// [SystemReport.Failed].
func Placement(ctx context.Context, opts PlacementOptions) (PlacementReport, error) {
	opts, err := opts.withDefaults()
	if err != nil {
		return PlacementReport{}, err
	}
	events := opts.Workload.events(opts)
	var done atomic.Int64
	progress := func(more int) {
		if n := done.Add(int64(more)); opts.Progress != nil {
			opts.Progress(int(n), len(events)*len(opts.Systems))
		}
	}
	atOnce := min(runtime.GOMAXPROCS(0), len(opts.Systems))
	if opts.RealTime || opts.Nodes > maxNodesInParallel {
		atOnce = 1
	}
	trials := make([]*trial, len(opts.Systems))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(atOnce)
	for i, system := range opts.Systems {
		trials[i] = &trial{opts: opts, system: system, events: events, progress: progress, measureMemory: atOnce == 1}
		group.Go(func() error {
			if err := trials[i].run(ctx); err != nil {
				return fmt.Errorf("%s: %w", system, err)
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return PlacementReport{}, err
	}
	report := PlacementReport{
		Workload: opts.Workload, Seed: opts.Seed, RealTime: opts.RealTime, Nodes: opts.Nodes, MeanRTTMS: stat.Millis(opts.Topology.MeanRTT()),
		Publishes: opts.Publishes, Reads: opts.Reads - opts.overwrites(), Overwrites: opts.overwrites(), ObjectSize: opts.ObjectSize, Skew: opts.Skew,
	}
	for _, t := range trials {
		report.Rows, report.Systems = append(report.Rows, t.rows()...), append(report.Systems, t.report)
	}
	return report, nil
}

// withDefaults fills in the defaults and validates the result. Its Topology has exactly the
// nodes that are to run.
func (o PlacementOptions) withDefaults() (_ PlacementOptions, err error) {
	if o.Workload == WorkloadSites {
		o = o.withSitesDefaults()
	}
	nodes, publishes, reads, duration := paperNodes, paperPublishes, paperReads, paperDuration
	if o.Quick || o.RealTime {
		nodes, publishes, reads, duration = quickNodes, quickPublishes, quickReads, quickDuration
	}
	if o.RealTime {
		nodes = realNodes
	}
	if o.Topology != nil {
		nodes = min(nodes, o.Topology.Len())
	}
	o.Nodes = cmp.Or(o.Nodes, nodes)
	o.Publishes = cmp.Or(o.Publishes, publishes)
	o.Reads = cmp.Or(o.Reads, reads)
	o.Duration = cmp.Or(o.Duration, duration)
	o.Workload = cmp.Or(o.Workload, WorkloadPaper)
	o.ObjectSize = cmp.Or(o.ObjectSize, defaultObjectSize)
	o.Bandwidth = cmp.Or(o.Bandwidth, nodespec.DefaultBandwidth)
	o.Skew = cmp.Or(o.Skew, popularitySkew)
	if len(o.Systems) == 0 {
		o.Systems = defaultSystems()
	}
	if err := o.validate(); err != nil {
		return o, err
	}
	o.Topology, err = testbed.Delays(o.Topology, o.Nodes, o.Seed)
	return o, err
}

func (o PlacementOptions) validate() error {
	for i, s := range o.Systems {
		if !slices.Contains(allSystems(), s) {
			return michord.ErrInvalid.Errorf("%.40q is not a system: use %s", s, render.OneOf(allSystems()))
		}
		if slices.Index(o.Systems, s) != i {
			return michord.ErrInvalid.Errorf("the system %s is named twice", s)
		}
	}
	most := maxPlacementNodes
	if o.RealTime {
		most = maxRealNodes
	}
	switch {
	case !slices.Contains(workloads, o.Workload):
		return michord.ErrInvalid.Errorf("%.40q is not a workload: use %s", o.Workload, render.OneOf(workloads))
	case o.ReadKind != "" && !slices.Contains(readKinds, o.ReadKind):
		return michord.ErrInvalid.Errorf("%.40q is not a way to read: use %s", o.ReadKind, render.OneOf(readKinds))
	case o.Nodes < minPlacementNodes || o.Nodes > most:
		return michord.ErrInvalid.Errorf("%d nodes is not between %d and %d", o.Nodes, minPlacementNodes, most)
	case o.Publishes < 1 || o.Reads < 1 || o.Publishes > maxEvents-o.Reads:
		return michord.ErrInvalid.Errorf("there must be publishes and reads, and at most %d of the two", maxEvents)
	case o.Duration < time.Second || o.Duration > 24*time.Hour:
		return michord.ErrInvalid.Errorf("the duration %v is not between a second and a day", o.Duration)
	case o.ObjectSize < 1 || o.ObjectSize > maxObjectSize:
		return michord.ErrInvalid.Errorf("the object size is not between 1 byte and 64 MiB")
	case o.ObjectSize*int64(o.Publishes)*michord.DefaultCopies > maxStored:
		return michord.ErrInvalid.Errorf("the copies would take over 16 GiB of disk: publish at most %d objects of that size", maxStored/michord.DefaultCopies/o.ObjectSize)
	case !(o.Skew > 0 && o.Skew <= 2):
		return michord.ErrInvalid.Errorf("the skew %v is not above 0 and up to 2", o.Skew)
	case o.Bandwidth < 125_000:
		return michord.ErrInvalid.Errorf("the bandwidth is under 1 Mbit/s")
	}
	return o.validateWrites()
}
