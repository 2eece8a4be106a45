package pointers

// maxCountedHops is the most hops that Stats tells apart.
const maxCountedHops = 32

// Stats is what a host can tell without asking another node. It is plumbing for package node.
type Stats struct {
	// Arcs counts the arcs of which the node is a member, Led those that it leads, and Leaderless
	// those of which it knows no leader.
	Arcs, Led, Leaderless int
	// Hops[i] counts the requests that called i other nodes before an arc answered. The last
	// element also counts those that called more.
	Hops []uint64
	// Leases counts the node's read leases, and Grants its grants on single keys. LeasedReads
	// counts the reads that it has answered under them.
	Leases, Grants int
	LeasedReads    uint64
	// Watches counts the watches that run at the node.
	Watches int
}

// Stats sends no message, and reads nothing from the disk.
func (h *Host) Stats() (s Stats) {
	for _, r := range h.replicas.all() {
		a, role := r.current()
		if _, known := a.Member(role.leader); !known {
			s.Leaderless++
		}
		s.Arcs++
	}
	s.Leases, s.Grants = h.router.leases.cache.Counts()
	s.LeasedReads, s.Watches = h.router.leases.served.Load(), int(h.router.watches.running.Load())
	s.Led = len(h.Leading())
	for i := range h.router.hops {
		s.Hops = append(s.Hops, h.router.hops[i].Load())
	}
	return s
}
