package plan

import (
	"iter"
	"slices"
	"time"

	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/ring"
)

// IdealMembers returns the nodes that an arc should have as members, with its preferred leader
// first. The nodes are given clockwise from the arc's end.
//
// It takes the first count nodes, but passes over a node whose zone already has a member while
// other zones remain. A lost node stays a member for repairAfter. After that it stays for as
// long as no other node can replace it, since it costs nothing and may return.
func IdealMembers(nodes iter.Seq[ring.Member], a state.Arc, count int, repairAfter time.Duration) []ring.Member {
	var chosen, passed, longLost []ring.Member
	for n := range nodes {
		existing, isMember := a.MemberOn(n.Peer.ID)
		zone := n.Metrics.Profile.Zone
		switch {
		case n.Leaving || n.Gone || n.Lost && (!isMember || existing.Learner):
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

// OrphansArc reports whether the node at an arc's end is leaving, forgotten or long lost, so
// that the arc must be handed over.
func OrphansArc(end ring.Member, repairAfter time.Duration) bool {
	return end.Leaving || end.Gone || end.Lost && end.LostFor >= repairAfter
}

// SplitPoint returns the middle one of the live nodes that are strictly inside a span.
// Splitting there serves many nodes that join at once in logarithmically many steps. The nodes
// are given clockwise from just after the span's start.
func SplitPoint(nodes iter.Seq[ring.Member], span ring.Span) (ring.ID, bool) {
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
