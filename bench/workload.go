package bench

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/michord/michord/bench/internal/stat"
	"github.com/michord/michord/topology"
)

// Workload decides which nodes read which objects. In every workload, a few objects are far
// more popular than the rest. In all but [WorkloadSites], a few nodes are far more active.
type Workload string

const (
	// WorkloadPaper is the paper's: an object's readers are anywhere.
	WorkloadPaper Workload = "paper"
	// WorkloadWorkgroup has nine reads in ten come from the tenth of the nodes nearest the publisher.
	WorkloadWorkgroup Workload = "workgroup"
	// WorkloadShift has nine reads in ten come from one cluster, which is a fifth of the nodes.
	// Halfway through, the readers move to the cluster that is farthest from it.
	WorkloadShift Workload = "shift"
	// WorkloadSites is a store that a few sites share. Every node of the topology runs, and 2,000
	// objects are published first. Then come linearizable reads by key from all nodes alike, mixed with
	// overwrites, and with a skew of 0.99. Each is checked against the versions that were put.
	WorkloadSites Workload = "sites"
)

var workloads = []Workload{WorkloadPaper, WorkloadWorkgroup, WorkloadShift, WorkloadSites}

const (
	// These are the exponents of two Zipf distributions: of objects' popularity, and of nodes'
	// activity. The paper gives neither, but its standard deviations of reads served bound the
	// first. With more skew, the one copy of the hottest object would by itself exceed them.
	popularitySkew, activitySkew = 0.6, 0.7
	// localShare is the share of reads that come from the local readers, where there are some.
	localShare = 0.9
	// readableAfter is the least time from the start of an object's put to its first read.
	readableAfter = 5 * time.Second
)

// event is a put if it has no kind, and otherwise a read. A put publishes its object, unless it
// is an overwrite.
type event struct {
	at           time.Duration
	node, object int
	kind         ReadKind
	overwrite    bool
}

func samplerOf(items []int, weights []float64) (l stat.Sampler) {
	for _, item := range items {
		l.Add(item, weights[item])
	}
	return l
}

// zipfWeights returns count weights of a Zipf distribution, in random order.
func zipfWeights(rng *rand.Rand, count int, skew float64) []float64 {
	weights := make([]float64, count)
	for i, rank := range rng.Perm(count) {
		weights[i] = math.Pow(float64(rank+1), -skew)
	}
	return weights
}

// events returns the publishes and reads in order of time. Objects are numbered
// in the order of their publishes.
func (w Workload) events(o PlacementOptions) []event {
	if w == WorkloadSites {
		return sitesEvents(o)
	}
	rng := rand.New(rand.NewPCG(o.Seed, 4))
	activity, popularity := zipfWeights(rng, o.Nodes, activitySkew), zipfWeights(rng, o.Publishes, o.Skew)
	everyone := samplerOf(nearest(o.Topology, 0, o.Nodes), activity)
	local := w.localReaders(o, activity)

	events := make([]event, o.Publishes, o.Publishes+o.Reads)
	for i, at := range sortedRandomTimes(rng, o.Publishes, o.Duration) {
		events[i] = event{at: at, node: everyone.Draw(rng), object: i}
	}
	// Each object is read at a steady rate from its publish on. If instead the whole ring read at
	// a steady rate, the first few objects would get all the early reads.
	var objects stat.Sampler
	for i, publish := range events {
		objects.Add(i, popularity[i]*(o.Duration-publish.at).Seconds())
	}
	for i := range o.Reads {
		object := objects.Draw(rng)
		at := events[object].at + time.Duration(rng.Int64N(int64(o.Duration-events[object].at)))
		read := event{at: at + readableAfter, object: object, kind: cmp.Or(o.ReadKind, readKinds[i%len(readKinds)])}
		readers := &everyone
		if local != nil && rng.Float64() < localShare {
			readers = local(events[read.object].node, at)
		}
		read.node = readers.Draw(rng)
		events = append(events, read)
	}
	slices.SortStableFunc(events, func(a, b event) int { return cmp.Compare(a.at, b.at) })
	return events
}

// sortedRandomTimes returns count times below within, in order. The first is zero.
func sortedRandomTimes(rng *rand.Rand, count int, within time.Duration) []time.Duration {
	times := make([]time.Duration, count)
	for i := range count - 1 {
		times[i] = time.Duration(rng.Int64N(int64(within)))
	}
	slices.Sort(times)
	return times
}

// localReaders returns a function that gives the nodes from which most reads of an object
// come, by its publisher and the time. It returns nil for a workload whose readers are
// anywhere.
func (w Workload) localReaders(o PlacementOptions, activity []float64) func(publisher int, at time.Duration) *stat.Sampler {
	switch w {
	case WorkloadWorkgroup:
		groups := make([]stat.Sampler, o.Nodes)
		for publisher := range groups {
			// The publisher has the object already.
			groups[publisher] = samplerOf(nearest(o.Topology, publisher, max(o.Nodes/10, 1)+1)[1:], activity)
		}
		return func(publisher int, _ time.Duration) *stat.Sampler { return &groups[publisher] }
	case WorkloadShift:
		a, b := distantClusters(o.Topology, max(o.Nodes/5, 1))
		before, after := samplerOf(a, activity), samplerOf(b, activity)
		return func(_ int, at time.Duration) *stat.Sampler {
			if at < o.Duration/2 {
				return &before
			}
			return &after
		}
	}
	return nil
}

// nearest returns the count nodes with the lowest RTT from a node, starting with that node.
func nearest(m *topology.Matrix, from, count int) []int {
	others := make([]int, 0, m.Len())
	for i := range m.Len() {
		if i != from {
			others = append(others, i)
		}
	}
	slices.SortStableFunc(others, func(a, b int) int { return cmp.Compare(m.RTT(from, a), m.RTT(from, b)) })
	return append([]int{from}, others[:count-1]...)
}

// distantClusters returns two clusters of size nodes. It goes by RTTs alone, since a matrix
// need not have locations. The first is the tightest cluster. The second has the greatest
// distance from the first, less its own width.
func distantClusters(m *topology.Matrix, size int) (first, second []int) {
	between := func(from int, group []int) (sum time.Duration) {
		for _, to := range group {
			if to != from {
				sum += m.RTT(from, to)
			}
		}
		return sum
	}
	groups := make([][]int, m.Len())
	for i := range groups {
		groups[i] = nearest(m, i, size)
	}
	width := func(group []int) time.Duration { return between(group[0], group) }
	first = slices.MinFunc(groups, func(a, b []int) int { return cmp.Compare(width(a), width(b)) })
	apart := func(group []int) time.Duration { return between(first[0], group) - width(group) }
	return first, slices.MaxFunc(groups, func(a, b []int) int { return cmp.Compare(apart(a), apart(b)) })
}
