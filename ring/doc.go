// Package ring is the Chord layer of miChord. It maps keys and nodes to identifiers on a circle,
// keeps track of the nodes that are on it, and finds the successor of an identifier: the first
// node at or after it, going clockwise. Package pointers keeps each key's pointer at the key's
// successor.
//
// The miChord paper changes Chord in one way. Each entry of a finger table also holds that
// node's metrics, and stabilization refreshes them (section III). A publisher chooses holders
// among the nodes that it knows this way, which the paper calls its window. Package metrics
// defines what is advertised, and package placer makes the choice.
//
// An outside program can compute identifiers and successors without running a node: see [KeyID],
// [ParseID], [Next], [Successor], [SpanOf] and [Span]. Apart from [ID], the other names are
// plumbing for packages pointers, placer and node.
//
// # What a node knows
//
// As in Chord, a node has a predecessor, a list of successors, and fingers. Together these are
// its neighbours. It also has a route table, with an entry for each node that it has heard of,
// up to a bound. While the whole ring fits in the table, a successor is found without asking
// another node, and fingers are the fallback.
//
// A node in the table is alive, lost or gone. It is lost once it has failed to answer some node,
// until it refutes that. It is gone once it has left or an operator has had it forgotten, and
// that is final.
//
// All of this is a hint. A wrong finger or a false suspicion costs time and never correctness,
// which rests on the Raft groups of package pointers.
//
// # The files
//
// Chord itself follows Zave's corrected protocol (arXiv 1610.01140):
//
//   - id.go has identifiers and spans, and ring.go has a node's state and its goroutines.
//   - heartbeat.go has the message that nodes exchange in every periodic job.
//   - join.go, stabilize.go and finger.go set up and repair a node's neighbours.
//   - lookup.go finds a successor, and view.go tells whether the ring has converged.
//
// Membership is spread by gossip:
//
//   - routes.go has the route table, member.go the queries of it, and store.go saves it.
//   - gossip.go merges news of a node into the table, and sync.go reconciles two tables.
//   - lost.go probes lost nodes, which heals a partition. gone.go handles departures, and
//     address.go a change of address.
//
// Heartbeats do four more jobs:
//
//   - They keep links open, so that a first request needs no handshake (warm.go).
//   - They spread each node's load beyond the windows that it is in (loadgossip.go).
//   - They show a node that its disk was restored from an older copy (rewind.go).
//   - They spread the ring's feature level (level.go, raise.go, blockers.go).
package ring
