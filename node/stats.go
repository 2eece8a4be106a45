package node

import "github.com/michord/michord/ring"

// Stats is what a node can tell without asking another. Package gateway serves it
// to Prometheus. Counters start at zero with the node.
type Stats struct {
	// Nodes counts the ring's members that this node takes to be alive, itself included. LostNodes
	// counts those that do not answer and have not been forgotten.
	Nodes, LostNodes int

	// Arcs counts the arcs of which this node is a member. Of those, LedArcs counts the ones that
	// it leads, and LeaderlessArcs the ones of which it knows no leader.
	Arcs, LedArcs, LeaderlessArcs int
	// LookupHops[i] counts the requests for which this node called i other nodes to get an arc's
	// answer. The last element includes the requests that took more.
	LookupHops []uint64

	// These count objects in the arcs that this node leads. ShortObjects have fewer live holders
	// than were asked for, and UnreadableObjects have no live holder with a copy.
	ShortObjects, UnreadableObjects int
	// RepairCopies counts the copies that repair has made of those objects, and RepairBytes is
	// their total size. RepairFailures counts the repairs that had to be tried again.
	RepairCopies, RepairBytes, RepairFailures uint64

	// Bodies counts the bodies that this node holds, and DamagedBodies those that await repair.
	Bodies, DamagedBodies int64
	// BodyBytes is their total size, and FreeBytes is the room that the node's policy and its disk
	// leave for more. DatabaseBytes is the size of the files that hold its pointers, its arcs'
	// logs and its small bodies.
	BodyBytes, FreeBytes, DatabaseBytes int64
	// DiskFull means that the node has no room even for pointers.
	DiskFull bool
	// BodyReads counts the reads of its bodies that the node has served.
	BodyReads uint64

	// ReadLeases counts the node's read leases, and Grants its grants on single keys. LeasedReads
	// counts the reads of pointers that it has answered under them, without asking a leader.
	ReadLeases, Grants int
	LeasedReads        uint64
	// CacheBytes is the memory that its cache of bodies takes, and CacheHits counts the reads that
	// the cache has served.
	CacheBytes int64
	CacheHits  uint64
	// Watches counts the watches that run at this node.
	Watches int
}

// Stats returns the node's current figures. It is cheap, and answers whatever state the ring
// is in.
func (n *Node) Stats() Stats {
	arcs, copies, own := n.pointers.Stats(), n.placer.Stats(), n.meter.Report(n.objects.Usage())
	s := Stats{
		Arcs: arcs.Arcs, LedArcs: arcs.Led, LeaderlessArcs: arcs.Leaderless, LookupHops: arcs.Hops,

		ShortObjects: copies.Short, UnreadableObjects: copies.Unreadable,
		RepairCopies: copies.CopiesMade, RepairBytes: copies.BytesCopied, RepairFailures: copies.RepairsFailed,

		Bodies: own.Usage.Objects, DamagedBodies: int64(len(n.objects.Damaged())),
		BodyBytes: own.Usage.Bytes, FreeBytes: own.Usage.Free, DatabaseBytes: n.db.Size(), DiskFull: own.Usage.Full,
		BodyReads: uint64(own.Answered),

		ReadLeases: arcs.Leases, Grants: arcs.Grants, LeasedReads: arcs.LeasedReads, Watches: arcs.Watches,
	}
	s.CacheBytes, s.CacheHits = n.placer.CacheStats()
	for m := range n.ring.Clockwise(ring.ID{}) {
		switch {
		case m.Gone:
		case m.Lost:
			s.LostNodes++
		default:
			s.Nodes++
		}
	}
	return s
}
