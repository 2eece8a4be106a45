package pointers

import (
	"iter"
	"slices"
	"time"

	"github.com/michord/michord/internal/ring"
)

// ideal returns the nodes that an arc should have as members, its preferred
// leader first. nodes go clockwise from the arc's end.
//
// They are the first count nodes, passing over a zone that is represented while
// others remain. A lost node keeps its seat for repairAfter, and after that for
// as long as nobody can replace it: it costs nothing, and it may return.
func ideal(nodes iter.Seq[ring.Member], a arc, count int, repairAfter time.Duration) []ring.Member {
	var chosen, passed, longLost []ring.Member
	for n := range nodes {
		seat, seated := a.seatOf(n.Peer.ID)
		zone := n.Metrics.Profile.Zone
		switch {
		case n.Leaving || n.Gone || n.Lost && (!seated || seat.Learner):
		case n.Lost && n.LostFor >= repairAfter:
			longLost = append(longLost, n)
		case zone != "" && slices.ContainsFunc(chosen, func(c ring.Member) bool { return c.Metrics.Profile.Zone == zone }):
			if len(passed) < count {
				passed = append(passed, n)
			}
		default:
			if chosen = append(chosen, n); len(chosen) == count {
				return chosen
			}
		}
	}
	chosen = slices.Concat(chosen, passed, longLost)
	return chosen[:min(len(chosen), count)]
}

// orphans reports whether the node at an arc's end is gone or going, so that the arc
// is to be handed over.
func orphans(end ring.Member, repairAfter time.Duration) bool {
	return end.Leaving || end.Gone || end.Lost && end.LostFor >= repairAfter
}

// splitPoint returns the middle one of the live nodes strictly inside a span, so
// that a crowd that joins at once is served in logarithmically many steps. nodes
// go clockwise from just after the span's start.
func splitPoint(nodes iter.Seq[ring.Member], span ring.Span) (ring.ID, bool) {
	var inside []ring.ID
	for n := range nodes {
		if !span.Surrounds(n.Peer.ID) {
			break
		}
		if !n.Lost && !n.Leaving {
			inside = append(inside, n.Peer.ID)
		}
	}
	if len(inside) == 0 {
		return ring.ID{}, false
	}
	return inside[len(inside)/2], true
}
