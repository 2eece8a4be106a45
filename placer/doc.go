// Package placer is miChord's DataPlacer. It decides which nodes hold an object's body, stores it
// there, and reads it back.
//
// Plain Chord stores an object at the successor of its key, so nobody has a say in where it goes.
// The miChord paper (section III) adds a layer above Chord. The publisher gives it a preference.
// It looks for the best node by that preference among those in its finger table, whose metrics
// stabilization keeps fresh, sends the body there, and leaves only a pointer at the successor.
// The paper calls this limited view the window. Its two sample metrics (section V) are the
// preferences load and activity, and most of the others are suggested in its section IV.
//
// The paper keeps one copy and leaves it there. Here a body has several holders, spread over
// zones, and its copies are repaired, moved and reclaimed. Package pointers keeps the pointers, in
// Raft groups called arcs, and package objects stores and transfers the bodies.
//
// An outside program can use a [Ranker] to rank its own candidates by any preference. The other
// names are plumbing for package node, through which a program puts and gets.
//
// # How a put is committed
//
//  1. The put's options are parsed into a placement: a preference, a where and a number of copies
//     (put.go, placement.go, preference.go, where.go). Under auto and with no where, a body of up
//     to 4 KiB goes inline in the pointer, and steps 2 to 4 are left out.
//  2. The selector gathers candidates from the window, and from the rest of the route table if the
//     window is not enough (selector.go). It ranks them (rank.go), and a picker takes holders from
//     the ranking one at a time, spreading them over zones (pick.go).
//  3. The picked nodes are asked at once. One that refuses or is slow is replaced by the next best
//     (attempt.go). The body is sent to them all, and each makes it durable (upload.go).
//  4. Each copy is stored with the put's stamp, a time which tells its holder that a pointer may
//     soon name it. A slow put refreshes the stamps (stamp.go).
//  5. The pointer is committed in the key's arc, with that stamp. This is the moment at which the
//     put takes effect. If it certainly failed, the copies are discarded (put.go).
//
// # How a get is served
//
// A get resolves the key to its pointer (resolver.go), which needs no message under a read lease.
// If the body is not in the node's cache (bodycache.go), it orders the holders by how fast they
// should be (sources.go), and reads from the best (get.go). Without a lease it saves a round trip
// by opening the body from a remembered pointer while it reads the current one (cache.go,
// speculate.go), or by having the arc forward the read to a holder (forward.go).
//
// # When a body is reclaimed
//
// A copy becomes garbage when its object is overwritten, deleted or expired, when it is moved
// away, or when its put fails. The holder hears of that from the arc's leader, or finds it in a
// sweep of its disk. It waits for the grace period, ReclaimAfter, and then asks the arc about the
// copy and its stamp. It deletes the copy only if the arc answers that the pointer does not name
// it and that no write with that stamp still can, and only if the stamp has not changed meanwhile
// (internal/reclaim/reclaim.go). internal/reclaim/doc.go shows why that is safe.
//
// # Other background work
//
// An arc's leader replaces the copies on lost and leaving nodes, and a holder replaces its own
// damaged ones (internal/repair), which a scrub finds (internal/reclaim/scrub.go). Under readers
// and auto, copies move toward the nodes that read them (internal/migrate). Repair and migration
// rank with the same selector as a put (rerank.go), and change a pointer through internal/move.
//
// # Rules
//
// A put takes its defaults, and further constraints, from the rules that match its key (rules.go).
// Repair corrects the puts of a node that had not heard of a rule (enforce.go).
package placer
