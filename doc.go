// Package michord defines the types that all of michord shares, above all the [Store] interface.
//
// michord is a distributed object store on a Chord ring. Plain Chord stores an object at the node
// that its key hashes to. michord keeps only a small record there, and lets the writer choose the
// nodes that store the bytes, such as the nearest or the least loaded. The design is from the paper
// "miChord: Decoupling Object Lookup from Placement in DHT-Based Overlays".
//
// To use a running ring, start with package client. To run a node inside your own program, start
// with package node. Both implement [Store].
//
// # Terms
//
//   - A node is one peer. Every node and every key has an identifier, a 256-bit hash. The
//     identifiers form a circle, the ring.
//   - A key's successor is the first node at or after the key's identifier, going clockwise.
//   - A node's fingers are the successors of the points at power-of-two distances from it, through
//     which it can route a lookup. Its fingers and the next few nodes make up its window.
//   - An object is a key with a pointer and a body. The body is the bytes, which never change.
//     The pointer is a small, mutable record that names the current body and where it is.
//   - A holder is a node that stores a copy of a body. A small body may instead be inline, which
//     means that it is stored in the pointer.
//   - The publisher is the node that takes a put. It chooses the holders by the put's
//     [Preference], from the metrics that the nodes advertise.
//   - An arc is the range of identifiers between two neighbouring nodes. Its pointers are
//     replicated by a Raft group, whose members are the successor and the nodes that follow it.
//     That is what makes each key linearizable.
//   - A [Generation] numbers the versions of a key. A write can require one, which gives
//     compare-and-swap.
//   - A ref is a string that names one version of an object and its holders, so that it can be
//     read without the pointer.
//
// # Packages
//
// For programs that use michord:
//
//	client       a Store that calls the HTTP API of a running ring
//	node         one peer, which a program can embed, and which is also a Store
//	gateway      serves a node's HTTP API, its web console and its Prometheus metrics
//	michordtest  an in-memory Store, and the conformance tests that every Store passes
//
// Applications, which run on any Store:
//
//	rangeindex   range, prefix, box and nearest-neighbour queries
//	placelab     Place Lab, which finds a device's position from the radio beacons that it hears
//
// The parts of a node:
//
//	ring         Chord: identifiers, membership, fingers and lookup
//	metrics      what a node measures about itself, and advertises to the others
//	pointers     arcs: linearizable pointers, replicated with Raft
//	objects      bodies, on disk and in transit
//	placer       chooses holders, carries out puts and gets, and repairs lost copies
//
// For experiments:
//
//	topology     matrices of the latencies between nodes
//	bench        the papers' experiments, run on real nodes in a simulated network
//
// # Files
//
// michord.go has [Store], with its options and results. preference.go has the choice of holders,
// and errors.go the kinds of error. status.go has the reports on a ring, and membership.go the
// types for removing nodes from one.
package michord
