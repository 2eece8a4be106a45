package ring

import (
	"slices"
	"time"
)

// refutedWithin is how soon a node that is up denies being lost, as long as some node
// can reach it. One that has been lost for longer is down, or cut off from all.
const refutedWithin = 10 * period

// MayBeUp reports whether the node is alive, or has been lost so briefly that it may yet
// refute that.
func (m Member) MayBeUp() bool { return !m.Gone && m.LostFor <= refutedWithin }

// Unanswered returns up to limit nodes that may be up, and that seem not to have
// answered this node's latest greeting, the most recently greeted first. It is a hint:
// the greeting may be old, or still on its way.
func (r *Ring) Unanswered(limit int) (ids []ID) {
	// An answer sets asked and greeted within an instant of each other.
	const instant, overdue = 10 * time.Millisecond, 500 * time.Millisecond
	r.mu.RLock()
	defer r.mu.RUnlock()
	var silent []*route
	for _, e := range r.routes.sorted {
		if e.gone || e.lost && time.Since(e.lostAt) > refutedWithin || e.asked.Sub(e.greeted) < instant {
			continue
		}
		if rtt, linked := r.cfg.Endpoint.RTT(e.node.Peer.ID); !linked || time.Since(e.asked) > overdue+2*rtt {
			silent = append(silent, e)
		}
	}
	slices.SortFunc(silent, func(a, b *route) int { return b.asked.Compare(a.asked) })
	for _, e := range silent[:min(len(silent), limit)] {
		ids = append(ids, e.node.Peer.ID)
	}
	return ids
}
