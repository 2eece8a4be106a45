// Package pointers is the half of miChord that finds an object. It keeps each key's pointer,
// the small record that says which nodes hold the object's body, at the key's Chord successor.
// Package placer chooses those nodes, and package objects stores the bodies.
//
// In the paper a pointer lives on the successor alone. Here it is replicated, and every read
// and write of it is linearizable. The ring is cut into arcs at the identifiers of its nodes.
// Each arc is a Raft group, whose members are the node at its end and the nodes that follow.
// A replica is one node's copy of one arc, and so one member of that group.
//
// An outside program can use [Members] to learn which nodes would keep a key's pointer. The
// other names are plumbing for packages placer and node.
//
// # How a write is committed
//
// [Router.Put] sends the write to the leader of the key's arc, trying likely nodes until one
// accepts it (call.go). The leader proposes it to Raft (write.go, propose.go). Each replica's
// loop writes the entry to disk, and applies it once a quorum has it (ready.go). The state
// machine checks the write's conditions and stores the record (internal/state/write.go), and
// the leader answers with the outcome. A read needs no entry while the leader holds its lease
// (read.go, lease.go).
//
// # How other nodes answer reads
//
// Under a read lease, a node answers linearizable reads of some keys by itself ([Router.Local],
// leasedread.go). The leader takes those grants back before it proposes an overwrite
// (subscribe.go). The same stream of updates feeds watches (watch.go). Package
// internal/subscription has the protocol, and the argument for its safety.
//
// # How arcs follow the ring
//
// The ring only suggests whom to ask and what to change. What an arc serves is decided by its
// log alone, so a wrong view of the ring costs time and never correctness. Each leader compares
// its arc with the ring, and takes one step at a time (reconcile.go, internal/plan):
//
//   - When a node joins inside the arc, one log entry splits the arc at that node
//     (internal/state/arcchange.go). Each replica that applies the entry starts a replica of the
//     new half (ready.go). No rows move.
//   - When the arc's members are not the ideal ones, the leader adds a learner, sends it a
//     snapshot (snapshot.go), promotes it, and only then removes a voter.
//   - When the node at the arc's end is gone, the arc hands its rows over to the next arc, and
//     dissolves (handover.go).
//
// # Other duties
//
// An arc tells a holder when it may delete a body (references.go). A replica recovers from
// damaged rows (damage.go, compare.go), and from a disk that was restored from a copy
// (rewind.go). An arc that has lost its quorum is rebuilt on an operator's command (rebuild.go).
package pointers
