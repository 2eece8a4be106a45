package bench

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/michord/michord"
	"github.com/michord/michord/bench/internal/stat"
)

// The defaults of WorkloadSites. Its operations and their duration are as many and as long as
// the paper's reads.
const (
	sitesPublishes, sitesSkew, sitesWrites = 2000, 0.99, 0.01
	// sitesNodes is the size of a generated world. A matrix is run whole.
	sitesNodes = 32
	// The publishes come before the operations, and take this fraction of the operations' duration.
	sitesPublishFraction = 6
)

// sitesEvents returns the events of WorkloadSites: all the publishes, and then the reads and
// overwrites, whose objects are drawn alike. All nodes are equally active.
func sitesEvents(o PlacementOptions) []event {
	rng := rand.New(rand.NewPCG(o.Seed, 5))
	var objects stat.Sampler
	for object, weight := range zipfWeights(rng, o.Publishes, o.Skew) {
		objects.Add(object, weight)
	}

	publishing := o.Duration / sitesPublishFraction
	events := make([]event, 0, o.Publishes+o.Reads)
	for object, at := range sortedRandomTimes(rng, o.Publishes, publishing) {
		events = append(events, event{at: at, node: rng.IntN(o.Nodes), object: object})
	}
	for _, at := range sortedRandomTimes(rng, o.Reads, o.Duration) {
		events = append(events, event{at: publishing + readableAfter + at, node: rng.IntN(o.Nodes), object: objects.Draw(rng), kind: ReadByKey})
	}
	operations := events[o.Publishes:]
	for _, i := range rng.Perm(o.Reads)[:o.overwrites()] {
		operations[i].kind, operations[i].overwrite = "", true
	}
	return events
}

// overwrites returns how many of the operations are overwrites.
func (o PlacementOptions) overwrites() int {
	return int(math.Round(max(o.Writes, 0) * float64(o.Reads)))
}

// withSitesDefaults fills in the defaults in which WorkloadSites differs from the others.
func (o PlacementOptions) withSitesDefaults() PlacementOptions {
	if !o.Quick && !o.RealTime {
		nodes := sitesNodes
		if o.Topology != nil {
			nodes = o.Topology.Len()
		}
		o.Nodes, o.Publishes = cmp.Or(o.Nodes, nodes), cmp.Or(o.Publishes, sitesPublishes)
	}
	o.Skew, o.Writes = cmp.Or(o.Skew, sitesSkew), cmp.Or(o.Writes, sitesWrites)
	if len(o.Systems) == 0 {
		o.Systems = sitesSystems()
	}
	return o
}

// validateWrites checks the options that depend on whether the workload has overwrites.
func (o PlacementOptions) validateWrites() error {
	switch sites := o.Workload == WorkloadSites; {
	case !(o.Writes <= 1):
		return michord.ErrInvalid.Errorf("the share of writes %v is not between 0 and 1", o.Writes)
	case !sites && o.Writes > 0:
		return michord.ErrInvalid.Errorf("the %s workload has no overwrites: use the %s workload", o.Workload, WorkloadSites)
	case sites && !slices.Contains([]ReadKind{"", ReadByKey}, o.ReadKind):
		return michord.ErrInvalid.Errorf("the %s workload reads only by key: use another workload for %s reads", WorkloadSites, o.ReadKind)
	case o.ObjectSize*int64(o.Publishes+o.overwrites())*michord.DefaultCopies > maxStored:
		return michord.ErrInvalid.Errorf("with the overwrites, the copies would take over 16 GiB of disk: make fewer of them, or smaller objects")
	}
	return nil
}
