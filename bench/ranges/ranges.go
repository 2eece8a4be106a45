// Package ranges measures the indexes of package rangeindex: PHT, DAST, DST and RDHT. It compares
// them with each other, and with the figures in their papers. [Run] is "michord bench ranges".
//
// An index is only a client of a store, so its cost is counted in calls to that store, and in
// rounds. A round is one step in the longest chain of calls that each wait for the one before.
// An index is called basic when it is used without michord's hints, as its paper describes it.
// AoR, the accuracy of results, is the share of the items fetched that the query wanted.
//
// Each experiment builds an index on a backend (backend.go), has clients insert and query
// (clients.go), and counts their calls (meter.go). Every answer is checked by brute force.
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

// The parts are groups of experiments. The last two run on a ring, and the others on a store in
// memory.
const (
	kindsPart   = "kinds"
	papersPart  = "papers"
	curvesPart  = "curves"
	latencyPart = "latency"
	boxesPart   = "boxes"
)

var allParts = []string{kindsPart, papersPart, curvesPart, latencyPart, boxesPart}

// Limits on Options.
const (
	minNodes, maxNodes = 4, 256
	minPlaces          = 100
)

// Options describes a call of [Run]. The zero value runs every part, over a generated world
// and on generated places.
type Options struct {
	// Parts are the groups of experiments to run, by default all of them:
	//
	//   "kinds"    every kind of index on one workload, in memory
	//   "papers"   the experiments of the DAST, PHT and RDHT papers
	//   "curves"   the three space-filling curves
	//   "latency"  every kind of index on a ring
	//   "boxes"    the Place Lab paper's box queries and inserts, on a ring
	Parts []string
	// Topology gives the delays. Nodes are sampled from it: by default 30, or all of
	// a smaller one.
	Topology *topology.Matrix
	Nodes    int
	// Places, unless nil, replaces the generated places in the geographic indexes. Up to 100,000
	// are sampled to load, and some more to insert. Reports call them by PlacesName.
	Places     []michord.Location
	PlacesName string
	Seed       uint64
	// Quick runs fewer nodes, items and queries, so its figures do not compare with the papers'.
	Quick bool

	// Progress, if set, is told how many of the experiments have ended. It may be
	// called from several goroutines, and must not wait.
	Progress func(done, total int)
}

// scale is how large the experiments are.
type scale struct {
	nodes int
	// Each number of queries is for one span.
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

// Report is the result of [Run]. The fields of parts that did not run are nil.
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

// runner holds the state of one run. Its plan methods lay out the report, and add jobs. The
// jobs then run in parallel, and each fills in its own piece of the report.
type runner struct {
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
	r := &runner{opts: opts, scale: scale, report: Report{Seed: opts.Seed, Quick: opts.Quick}}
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

// addJobs plans the parts that are wanted. The longest jobs come first, so that none is left
// running alone at the end.
func (r *runner) addJobs() {
	wanted := func(part string) bool { return slices.Contains(r.opts.Parts, part) }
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

// withDefaults fills in the defaults and validates the result. Its Topology has exactly the
// nodes that are to run.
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
