package pointers

// maxCountedHops is the most hops that Stats tells apart.
const maxCountedHops = 32

// Stats is what one keeper can tell without asking another.
type Stats struct {
	// Arcs counts those of which it is a member, Led those that it leads, and
	// Leaderless those of which it knows no leader.
	Arcs, Led, Leaderless int
	// Hops[i] counts the requests that called i other nodes before an arc answered.
	// The last has those that called more, too.
	Hops []uint64
}

// Stats costs no message and no read of the disk.
func (k *Keeper) Stats() (s Stats) {
	for _, r := range k.all() {
		a, standing := r.view()
		if _, known := a.member(standing.leader); !known {
			s.Leaderless++
		}
		s.Arcs++
	}
	s.Led = len(k.Leading())
	for i := range k.hops {
		s.Hops = append(s.Hops, k.hops[i].Load())
	}
	return s
}

func (k *Keeper) countHops(hops int) { k.hops[min(hops, maxCountedHops)].Add(1) }
