package bench

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"slices"
	"sync/atomic"
	"time"

	"github.com/michord/michord/internal/formats/nodespec"

	"golang.org/x/sync/errgroup"

	"github.com/michord/michord"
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
	// sideBySide is the largest ring of which several are run at once.
	sideBySide = 256
)

// PlacementOptions describes a placement benchmark. The zero value runs every
// system on the paper's workload, over a generated world.
type PlacementOptions struct {
	Workload Workload
	// Systems are by default all of them.
	Systems []System
	// Only, if set, is how every read is made. Otherwise reads take the three ways in turn.
	Only ReadKind
	// Topology gives the delays. Nodes are sampled from it: by default 207, or all
	// of a smaller one.
	Topology *topology.Matrix
	Nodes    int
	Seed     uint64

	// Publishes and Reads are spread over Duration: by default 16,000 and 64,000 in
	// three minutes, of objects of 8 KiB.
	Publishes, Reads int
	Duration         time.Duration
	ObjectSize       int64
	// Skew gives the nth most popular object a weight of n to the minus this: by default 0.6.
	Skew float64
	// Bandwidth is each node's uplink, in bytes a second: by default 100 Mbit/s.
	Bandwidth int64
	// Quick makes the defaults 32 nodes, and 600 publishes and 2,400 reads in a minute.
	Quick bool
	// Real runs in real time, over QUIC on loopback, to check the simulation. Its
	// defaults are those of Quick, with 12 nodes. No uplink is limited.
	Real bool

	// Progress, if set, is called now and then with the events that all systems have
	// had, and will have. It may be called from several goroutines, and must not wait.
	Progress func(done, total int)
}

// PlacementReport compares systems on one list of events.
type PlacementReport struct {
	Workload   Workload `json:"workload"`
	Seed       uint64   `json:"seed"`
	Real       bool     `json:"real"`
	Nodes      int      `json:"nodes"`
	MeanRTTMS  float64  `json:"mean_rtt_ms"`
	Publishes  int      `json:"publishes"`
	Reads      int      `json:"reads"`
	ObjectSize int64    `json:"object_size"`
	Skew       float64  `json:"skew"`

	Rows    []PlacementRow `json:"rows"`
	Systems []SystemReport `json:"systems"`
}

// PlacementRow is one way of reading from one system. A read is timed from the
// request to the last verified byte.
type PlacementRow struct {
	System System   `json:"system"`
	Reads  ReadKind `json:"reads"`
	Count  int      `json:"count"`

	MeanMS   float64 `json:"read_ms_mean"`
	MedianMS float64 `json:"read_ms_p50"`
	P99MS    float64 `json:"read_ms_p99"`
	// Hops is the mean number of nodes that a reader asks, and Handshakes that of
	// the links it has to wait for.
	Hops       float64 `json:"hops"`
	Handshakes float64 `json:"handshakes"`

	// These are of the whole system. They are the standard deviations, over the
	// nodes, of reads served and of bodies held, and the fullest node's bodies over the mean.
	ServedSD float64 `json:"served_sd"`
	StoredSD float64 `json:"stored_sd"`
	MaxShare float64 `json:"max_share"`

	// PercentilesMS has the read times from the least to the greatest, in 100 steps.
	PercentilesMS []float64 `json:"percentiles_ms"`
	// NodeMeansMS has the mean for each node as a reader, or -1 if it made no such read.
	NodeMeansMS []float64 `json:"node_means_ms"`
}

// SystemReport is what one system did, however it was read.
type SystemReport struct {
	System System `json:"system"`
	// Served and Stored have the reads that each node served, and the bodies that it ended with.
	Served []int64 `json:"served"`
	Stored []int64 `json:"stored"`

	PutMeanMS float64 `json:"put_ms_mean"`
	// Failed counts the puts and reads that failed, which no time includes.
	Failed       int    `json:"failed"`
	FirstFailure string `json:"first_failure,omitempty"`
	// Moved counts the objects that ended with other holders than they were put on.
	Moved int `json:"moved"`

	// IdleTraffic and BusyTraffic are the bytes that a node sends in a second, before
	// the events and during them. They are zero in real time.
	IdleTraffic float64 `json:"idle_bytes_per_node_s"`
	BusyTraffic float64 `json:"busy_bytes_per_node_s"`
	// Memory is the heap and stacks of one idle node. It is zero where systems ran
	// side by side, as those of up to 256 nodes do.
	Memory int64 `json:"memory_bytes_per_node"`
	// Seconds is the real time that the system took to run.
	Seconds float64 `json:"seconds"`
}

// Row finds one system's figures for one way of reading.
func (r PlacementReport) Row(system System, reads ReadKind) (PlacementRow, bool) {
	i := slices.IndexFunc(r.Rows, func(row PlacementRow) bool { return row.System == system && row.Reads == reads })
	if i < 0 {
		return PlacementRow{}, false
	}
	return r.Rows[i], true
}

// Placement feeds one seeded list of publishes and reads to a ring of each system.
// The nodes have the same places on the network in all of them and, in virtual
// time, on the ring.
func Placement(ctx context.Context, opts PlacementOptions) (PlacementReport, error) {
	opts, err := opts.complete()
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
	if opts.Real || opts.Nodes > sideBySide {
		atOnce = 1
	}
	trials := make([]*trial, len(opts.Systems))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(atOnce)
	for i, system := range opts.Systems {
		trials[i] = &trial{opts: opts, system: system, events: events, progress: progress, alone: atOnce == 1}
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
		Workload: opts.Workload, Seed: opts.Seed, Real: opts.Real, Nodes: opts.Nodes, MeanRTTMS: millis(opts.Topology.MeanRTT()),
		Publishes: opts.Publishes, Reads: opts.Reads, ObjectSize: opts.ObjectSize, Skew: opts.Skew,
	}
	for _, t := range trials {
		report.Rows, report.Systems = append(report.Rows, t.rows()...), append(report.Systems, t.report)
	}
	return report, nil
}

// complete leaves Topology with just the nodes that are to run.
func (o PlacementOptions) complete() (_ PlacementOptions, err error) {
	nodes, publishes, reads, duration := paperNodes, paperPublishes, paperReads, paperDuration
	if o.Quick || o.Real {
		nodes, publishes, reads, duration = quickNodes, quickPublishes, quickReads, quickDuration
	}
	if o.Real {
		nodes = realNodes
	}
	if o.Topology != nil {
		nodes = min(nodes, o.Topology.Len())
	}
	o.Nodes, o.Publishes, o.Reads, o.Duration = cmp.Or(o.Nodes, nodes), cmp.Or(o.Publishes, publishes), cmp.Or(o.Reads, reads), cmp.Or(o.Duration, duration)
	o.Workload, o.ObjectSize, o.Bandwidth = cmp.Or(o.Workload, Paper), cmp.Or(o.ObjectSize, defaultObjectSize), cmp.Or(o.Bandwidth, nodespec.DefaultBandwidth)
	if o.Skew = cmp.Or(o.Skew, popularitySkew); len(o.Systems) == 0 {
		o.Systems = Systems()
	}
	if err := o.check(); err != nil {
		return o, err
	}
	o.Topology, err = delaysOf(o.Topology, o.Nodes, o.Seed)
	return o, err
}

func (o PlacementOptions) check() error {
	for i, s := range o.Systems {
		if !slices.Contains(Systems(), s) {
			return michord.ErrInvalid.Errorf("%.40q is not a system: use %s", s, oneOf(Systems()))
		}
		if slices.Index(o.Systems, s) != i {
			return michord.ErrInvalid.Errorf("the system %s is named twice", s)
		}
	}
	most := maxPlacementNodes
	if o.Real {
		most = maxRealNodes
	}
	switch {
	case !slices.Contains(workloads, o.Workload):
		return michord.ErrInvalid.Errorf("%.40q is not a workload: use %s", o.Workload, oneOf(workloads))
	case o.Only != "" && !slices.Contains(readKinds, o.Only):
		return michord.ErrInvalid.Errorf("%.40q is not a way to read: use %s", o.Only, oneOf(readKinds))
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
	return nil
}
