// Package metrics defines what a node of a miChord ring says about itself, and measures it.
//
// In the miChord paper each node keeps a metric, a number that says how desirable the node is as a
// holder of objects, and stabilization copies it into the finger tables of other nodes (section
// III). Here a node advertises a [Report], which has several. Package ring carries the reports, and
// package placer ranks nodes by the parts that a publisher's preference names.
//
//   - Served is the paper's metric 1, the data that the node served in the last W seconds (section
//     V.A). The paper assumes equal bandwidths. [Report.Load] divides by the declared one instead.
//   - ReaderRTT is its metric 2, a moving average of the RTT to the node's readers, which is lowest
//     at the centre of activity (section V.B).
//   - Uptime, and the bandwidth, location and storage [Policy] in the [Profile], are among the
//     metrics that the paper suggests in section IV.
//   - The [Coordinate] is not in the paper. It lets a node estimate the RTT between two others.
//
// An outside program can apply a node's rules without running one. [Policy.Admit] says whether a
// node would hold an object, [Report.Load] how busy it is, and [Profile.Check] whether its
// declaration is valid. [Meter], which makes the reports, is plumbing for packages objects, placer
// and node.
//
// report.go has the report, and policy.go the storage policy. meter.go measures a running node,
// with uptime.go for its availability and coordinate.go for its coordinate.
package metrics
