package bench

import (
	"context"
	"errors"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/bench/internal/testbed"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/node"
	"github.com/michord/michord/topology"
)

// Times here are virtual, so they count round trips and not the machine's speed.
func TestEachSystemPaysForItsOwnDesign(t *testing.T) {
	opts := PlacementOptions{Nodes: 16, Publishes: 100, Reads: 900, Duration: 10 * time.Second, Seed: 1, Systems: []System{SystemChord, SystemPaperLoad, SystemAuto}}
	r, err := Placement(t.Context(), opts)
	if err != nil {
		t.Fatal(err)
	}
	for _, s := range r.Systems {
		served, stored := s.CacheHits, int64(0)
		for i := range s.Served {
			served, stored = served+s.Served[i], stored+s.Stored[i]
		}
		copies := int64(opts.Publishes * max(s.System.putOptions().Copies, 1))
		if s.System == SystemAuto {
			copies *= michord.DefaultCopies
		}
		if s.Failed > 0 || served < 900 || served > 945 || stored < copies || stored > copies+3*int64(s.Moved) || s.IdleTraffic <= 0 || s.BusyTraffic <= s.IdleTraffic {
			t.Errorf("%d reads were served, and %d bodies stored: %+v", served, stored, s)
		}
	}
	row := func(system System, kind ReadKind) PlacementRow {
		row, ok := r.Row(system, kind)
		if !ok || row.Handshakes > 0 || !slices.IsSorted(row.PercentilesMS) {
			t.Fatalf("%s by %s: %+v", system, kind, row)
		}
		return row
	}
	chord, paper, byKey, byRef := row(SystemChord, ReadByKey), row(SystemPaperLoad, ReadByKey), row(SystemAuto, ReadByKey), row(SystemAuto, ReadByRef)
	if len(r.Rows) != 5 || chord.Count != 900 || byRef.Count != 300 {
		t.Errorf("%d rows, of %d and %d reads", len(r.Rows), chord.Count, byRef.Count)
	}
	// A lookup takes about half of log2 N hops, and the paper's pointer one more.
	if math.Abs(chord.Hops-3) > 0.6 || math.Abs(paper.Hops-chord.Hops-1) > 0.2 || byRef.Hops > 1 {
		t.Errorf("hops: chord %.2f, paper %.2f, by ref %.2f", chord.Hops, paper.Hops, byRef.Hops)
	}
	if means := []float64{byRef.MeanMS, byKey.MeanMS, chord.MeanMS, paper.MeanMS}; !slices.IsSorted(means) {
		t.Errorf("by ref, by key, chord and the paper took %v ms", means)
	}
}

func mustComplete(t *testing.T, opts PlacementOptions) PlacementOptions {
	opts, err := opts.withDefaults()
	if err != nil {
		t.Fatal(err)
	}
	return opts
}

func TestEventsAreSeededAndInOrder(t *testing.T) {
	for _, w := range workloads {
		opts := mustComplete(t, PlacementOptions{Quick: true, Seed: 1})
		events := w.events(opts)
		if opts.Seed++; len(events) != quickPublishes+quickReads || slices.Equal(events, w.events(opts)) {
			t.Errorf("%s has %d events, or the same for two seeds", w, len(events))
		}
		if opts.Seed--; !slices.Equal(events, w.events(opts)) {
			t.Errorf("%s differs for one seed", w)
		}
		published := map[int]time.Duration{}
		for i, e := range events {
			at, exists := published[e.object]
			if i > 0 && e.at < events[i-1].at || exists == (e.kind == "") || exists && e.at < at+readableAfter {
				t.Fatalf("%s: event %d is out of order: %+v", w, i, e)
			}
			if !exists {
				published[e.object] = e.at
			}
		}
	}
}

// shareOfReads returns the share of reads that are local, among those for which counts is
// true.
func shareOfReads(events []event, counts, local func(event) bool) float64 {
	var all, some float64
	for _, e := range events {
		if e.kind != "" && counts(e) {
			if all++; local(e) {
				some++
			}
		}
	}
	return some / all
}

func TestWorkgroupReadsNearThePublisher(t *testing.T) {
	opts := mustComplete(t, PlacementOptions{Quick: true, Nodes: 100})
	events, groups := WorkloadWorkgroup.events(opts), map[int][]int{}
	for _, e := range events {
		if e.kind == "" {
			groups[e.object] = nearest(opts.Topology, e.node, 11)[1:]
		}
	}
	share := shareOfReads(events, func(event) bool { return true }, func(e event) bool { return slices.Contains(groups[e.object], e.node) })
	if share < 0.88 || share > 0.94 {
		t.Errorf("%.2f of the reads are from the nearest tenth", share)
	}
}

func TestShiftMovesTheReadersFarAway(t *testing.T) {
	opts := mustComplete(t, PlacementOptions{Quick: true, Nodes: 100})
	first, second := distantClusters(opts.Topology, 20)
	if apart := opts.Topology.RTT(first[0], second[0]); apart < opts.Topology.MeanRTT() {
		t.Errorf("the continents are only %v apart", apart)
	}
	for half, group := range [][]int{first, second} {
		share := shareOfReads(WorkloadShift.events(opts),
			func(e event) bool { return (e.at-readableAfter >= opts.Duration/2) == (half == 1) },
			func(e event) bool { return slices.Contains(group, e.node) })
		if share < 0.87 {
			t.Errorf("in half %d, %.2f of the reads are from its continent", half, share)
		}
	}
}

func TestPlacementRefusesBadOptions(t *testing.T) {
	for _, opts := range []PlacementOptions{
		{Workload: "storm"}, {Systems: []System{"kademlia"}}, {Systems: []System{SystemAuto, SystemAuto}}, {ReadKind: "post"},
		{Nodes: 3}, {Nodes: 4097}, {Nodes: 33, RealTime: true}, {Reads: -1}, {Reads: maxEvents}, {Duration: time.Millisecond},
		{ObjectSize: 1 << 30}, {ObjectSize: 1 << 20}, {Skew: math.NaN()}, {Skew: 3}, {Bandwidth: 1},
	} {
		if _, err := Placement(t.Context(), opts); !errors.Is(err, michord.ErrInvalid) {
			t.Errorf("%+v: %v", opts, err)
		}
	}
}

func TestPlacementEndsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	opts := PlacementOptions{Nodes: 4, Duration: 24 * time.Hour, Systems: []System{SystemAuto}, Progress: func(int, int) { cancel() }}
	if _, err := Placement(ctx, opts); !errors.Is(err, context.Canceled) {
		t.Error(err)
	}
}

// In michord's own design the successor forwards a read, so its reader makes one call.
func TestARealRingHasItsSystemsDesign(t *testing.T) {
	lan, err := topology.Read(strings.NewReader("a,b,1\nb,c,1\nc,d,1\n"), topology.Milliseconds)
	if err != nil {
		t.Fatal(err)
	}
	bed := testbed.NewReal(SystemPaperLoad.ringConfig(t.TempDir(), mustComplete(t, PlacementOptions{RealTime: true, Topology: lan})))
	nodes, err := bed.Start(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	defer bed.Close()
	p, err := nodes[0].Put(t.Context(), "key", strings.NewReader("body"), SystemPaperLoad.putOptions())
	if err != nil {
		t.Fatal(err)
	}
	stranger := slices.IndexFunc(nodes, func(n *node.Node) bool {
		return n != nodes[0] && n.Name() != p.Successor && n.Name() != p.Holders[0]
	})
	var tally wire.CallCounts
	if err := read(wire.WithCallCounts(t.Context(), &tally), nodes[stranger], p.Pointer, ReadByKey); err != nil || tally.Calls.Load() < 2 {
		t.Errorf("the read made %d calls, want one for the pointer and one for the body: %v", tally.Calls.Load(), err)
	}
}
