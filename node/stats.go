package node

import "github.com/michord/michord/ring"

// Stats is what a node can tell without asking another. Package gateway serves it
// to Prometheus. Counters start at zero with the node.
type Stats struct {
	// Nodes counts the members that it takes for alive, itself too, and LostNodes
	// those that do not answer and have not been forgotten.
	Nodes, LostNodes int

	// Arcs counts those of which it is a member, LedArcs those that it leads, and
	// LeaderlessArcs those of which it knows no leader.
	Arcs, LedArcs, LeaderlessArcs int
	// LookupHops[i] counts the times that it called i other nodes to get an arc's
	// answer. The last has the times that it called more, too.
	LookupHops []uint64

	// Of the objects in the arcs that it leads, ShortObjects have fewer holders
	// that answer than were asked for, and UnreadableObjects have none with a copy.
	ShortObjects, UnreadableObjects int
	// RepairCopies counts the copies that it had made of those objects, RepairBytes
	// their size, and RepairFailures the attempts that it has to make again.
	RepairCopies, RepairBytes, RepairFailures uint64

	// Bodies counts those that it holds, and DamagedBodies those that await repair.
	Bodies, DamagedBodies int64
	// BodyBytes is their total size, and FreeBytes what its policy and its disk
	// leave for more. DatabaseBytes is the size of the files that hold its pointers,
	// its arcs' logs and its small bodies.
	BodyBytes, FreeBytes, DatabaseBytes int64
	// DiskFull means that it has no room even for pointers.
	DiskFull bool
	// BodyReads counts the reads of its bodies that it has served.
	BodyReads uint64
}

// Stats is cheap, and answers whatever state the ring is in.
func (n *Node) Stats() Stats {
	arcs, copies, own := n.pointers.Stats(), n.placer.Stats(), n.meter.Report(n.objects.Usage())
	s := Stats{
		Arcs: arcs.Arcs, LedArcs: arcs.Led, LeaderlessArcs: arcs.Leaderless, LookupHops: arcs.Hops,

		ShortObjects: copies.Short, UnreadableObjects: copies.Unreadable,
		RepairCopies: copies.CopiesMade, RepairBytes: copies.BytesCopied, RepairFailures: copies.RepairsFailed,

		Bodies: own.Usage.Objects, DamagedBodies: int64(len(n.objects.Damaged())),
		BodyBytes: own.Usage.Bytes, FreeBytes: own.Usage.Free, DatabaseBytes: n.db.Size(), DiskFull: own.Usage.Full,
		BodyReads: uint64(own.Answered),
	}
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
