// Package bench measures what miChord gains by separating an object's placement from its
// lookup. It repeats the evaluation in section VI of the paper, on the daemon's own nodes.
//
// The paper simulates 207 nodes on measured latencies, with 16,000 publishes and 64,000 reads.
// It compares Chord, which stores each object at its key's successor, with two preferences.
// Its metric-1 places objects on lightly loaded nodes, to even out the reads that each node
// serves. Its metric-2 places them near the most active readers, to shorten reads.
//
// [Placement] runs that experiment. It generates one seeded list of publishes and reads
// (workload.go), replays it on a ring of each [System] (trial.go), and sums up read times and
// balance in a [PlacementReport] (summary.go). The report can be read as figures, printed as
// tables (tables.go, paper.go), or drawn as the paper's figures 2 to 6 (figures.go). The
// latencies are a Matrix of package topology.
//
// [WorkloadSites] goes beyond the paper, to measure read leases and the cache of bodies. It mixes
// linearizable reads with overwrites (sites.go), and checks the version that each returns
// (versions.go).
//
// # Virtual time
//
// Most experiments run in virtual time, where only the network, the wall clock and the hardware
// under the files are simulated. A seed fixes what is done to the nodes and when, but not the
// order in which their goroutines run. So two runs give similar figures, and not equal ones.
//
// # The other experiments
//
// The paper's experiment is in this folder, and each of the others has a folder below it, with
// one entry point: a function Run that takes Options and returns a Report. A report's fields are
// the JSON that "michord bench" prints.
//
//   - churn injects faults into a ring, and checks that it stays linearizable and loses nothing.
//   - ranges compares the kinds of range index with each other, and with their papers.
//   - positioning measures how accurately package placelab locates a device.
//   - speed loads a ring in real time, and measures throughput and latency.
//   - peers compares michord's speed with that of other systems. It is a program in a module of
//     its own, so that michord does not depend on them.
//
// What the experiments share is under internal: testbed starts rings, render lays out tables
// and pages, and stat has percentiles and weighted sampling.
package bench
