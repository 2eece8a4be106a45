package ranges

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"slices"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/michord/michord"
	"github.com/michord/michord/bench/internal/render"
	"github.com/michord/michord/bench/internal/testbed"
	"github.com/michord/michord/topology"
)

// Part is a group of experiments on range indexes.
type Part string

// The parts. The last two run on a ring, and the others on a store in memory.
const (
	kindsPart   Part = "kinds"
	papersPart  Part = "papers"
	curvesPart  Part = "curves"
	latencyPart Part = "latency"
	boxesPart   Part = "boxes"
)

var allParts = []Part{kindsPart, papersPart, curvesPart, latencyPart, boxesPart}

// Limits on Options.
const (
	minNodes, maxNodes = 4, 256
	minPlaces          = 100
)

// Options describes a benchmark of range indexes. The zero value runs every
// part, over a generated world and on generated places.
type Options struct {
	// Parts are by default all of them: kinds, papers, curves, latency and boxes.
	Parts []Part
	// Topology gives the delays. Nodes are sampled from it: by default 30, or all of
	// a smaller one.
	Topology *topology.Matrix
	Nodes    int
	// Places, unless nil, are sampled for the indexes of places: up to 100,000, and
	// some more to insert. Reports call them by PlacesName.
	Places     []michord.Location
	PlacesName string
	Seed       uint64
	// Quick runs fewer nodes, items and queries, so its figures are not the papers'.
	Quick bool

	// Progress, if set, is told how many of the experiments have ended. It may be
	// called from several goroutines, and must not wait.
	Progress func(done, total int)
}

// scale is how large the experiments are.
type scale struct {
	nodes int
	// Queries are counted for each span.
	keys, queries                      int // of the comparison in memory
	ringKeys, ringInserts, ringQueries int
	replayQueries, lookups             int
	rdhtItems                          int
	places, boxes, placeInserts        int
}

var (
	fullScale = scale{
		nodes: 30, keys: dastKeys, queries: 100, ringKeys: 1 << 10, ringInserts: 60, ringQueries: 20,
		replayQueries: 200, lookups: 10_000, rdhtItems: 10_000, places: 100_000, boxes: 1000, placeInserts: 200,
	}
	quickScale = scale{
		nodes: 6, keys: 1 << 9, queries: 10, ringKeys: 32, ringInserts: 6, ringQueries: 2,
		replayQueries: 10, lookups: 500, rdhtItems: 500, places: 10_000, boxes: 60, placeInserts: 12,
	}
)

// Report has what each part that ran has found.
type Report struct {
	Seed  uint64 `json:"seed"`
	Quick bool   `json:"quick"`
	// Nodes and MeanRTTMS describe the ring, and are zero if no part ran on one.
	Nodes     int     `json:"nodes"`
	MeanRTTMS float64 `json:"mean_rtt_ms"`
	// Checked counts the queries. Every one gave the answer that brute force gives.
	Checked int64 `json:"checked"`

	Kinds   *KindsReport `json:"kinds,omitempty"`
	Latency *KindsReport `json:"latency,omitempty"`
	Boxes   *BoxesReport `json:"boxes,omitempty"`
	Replays []*Replay    `json:"replays,omitempty"`
	Map     *LeafMap     `json:"map,omitempty"`
}

// plan is a run in the making. Planning gives the report its shape, and leaves
// jobs that each fill a piece of their own.
type plan struct {
	opts    Options
	scale   scale
	report  Report
	jobs    []job
	checked atomic.Int64
}

type job struct {
	name string
	run  func(context.Context) error
}

// Run measures package rangeindex through its public API. It fails if any query's
// answer differs from that of brute force.
func Run(ctx context.Context, opts Options) (Report, error) {
	if opts.Quick {
		return runAtScale(ctx, opts, quickScale)
	}
	return runAtScale(ctx, opts, fullScale)
}

func runAtScale(ctx context.Context, opts Options, scale scale) (Report, error) {
	opts, err := opts.withDefaults(scale.nodes)
	if err != nil {
		return Report{}, err
	}
	r := &plan{opts: opts, scale: scale, report: Report{Seed: opts.Seed, Quick: opts.Quick}}
	r.addJobs()
	var done atomic.Int64
	group, inner := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	for _, job := range r.jobs {
		group.Go(func() error {
			if err := job.run(inner); err != nil {
				return fmt.Errorf("%s: %w", job.name, err)
			}
			if n := done.Add(1); opts.Progress != nil {
				opts.Progress(int(n), len(r.jobs))
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return Report{}, cmp.Or(context.Cause(ctx), err)
	}
	r.report.Checked = r.checked.Load()
	return r.report, nil
}

// addJobs puts the longest jobs first, so that none is left running alone.
func (r *plan) addJobs() {
	wanted := func(part Part) bool { return slices.Contains(r.opts.Parts, part) }
	var geo geoWorkload
	if wanted(boxesPart) || wanted(curvesPart) {
		geo = newGeoWorkload(r.opts, r.scale)
	}
	if wanted(boxesPart) {
		r.planBoxes(geo)
	}
	if wanted(latencyPart) {
		r.planLatency()
	}
	if wanted(kindsPart) {
		r.planKinds()
	}
	if wanted(papersPart) {
		r.planDAST()
		r.planPHT()
		r.planRDHT()
	}
	if wanted(curvesPart) {
		r.planCurves(geo)
	}
}

// withDefaults leaves Topology with just the nodes that are to run.
func (o Options) withDefaults(nodes int) (_ Options, err error) {
	if len(o.Parts) == 0 {
		o.Parts = allParts
	}
	for _, part := range o.Parts {
		if !slices.Contains(allParts, part) {
			return o, michord.ErrInvalid.Errorf("%.40q is not a part: use %s", part, render.OneOf(allParts))
		}
	}
	if o.Places != nil && len(o.Places) < minPlaces {
		return o, michord.ErrInvalid.Errorf("%d places are too few: give at least %d", len(o.Places), minPlaces)
	}
	if o.Topology != nil {
		nodes = min(nodes, o.Topology.Len())
	}
	if o.Nodes = cmp.Or(o.Nodes, nodes); o.Nodes < minNodes || o.Nodes > maxNodes {
		return o, michord.ErrInvalid.Errorf("%d nodes is not between %d and %d", o.Nodes, minNodes, maxNodes)
	}
	o.Topology, err = testbed.Delays(o.Topology, o.Nodes, o.Seed)
	return o, err
}
