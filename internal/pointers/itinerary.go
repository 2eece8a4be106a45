package pointers

import (
	"context"
	"slices"
	"time"

	"github.com/michord/michord/internal/ring"
	"github.com/michord/michord/internal/wire"
)

const (
	// hedgeAfter, plus a few round trips, is how long one node may be silent
	// before the next is asked as well.
	hedgeAfter = 300 * time.Millisecond
	// unknownRTT stands in for the RTT to a node that there is no link to.
	unknownRTT = 150 * time.Millisecond

	minPause, maxPause = 10 * time.Millisecond, 250 * time.Millisecond
	maxBreadth         = 1024
	// widenEvery is how many rounds go by between searches beyond the likely nodes.
	widenEvery = 8
)

// itinerary decides whom a request tries next. It goes round and round the
// likely nodes, with a pause between rounds.
type itinerary struct {
	k     *Keeper
	place ring.ID
	first []wire.Peer

	successor ring.ID
	queue     []wire.Peer
	tried     []ring.ID // in this round
	waiting   map[ring.ID]bool
	rounds    int
	breadth   int
	// hops counts the calls to other nodes, those of lookups too.
	hops int
	// located means that a member of the arc has answered in this round.
	located bool
	resume  time.Time
	why     string
}

// next returns a node to ask now, if any, and how long to wait for news.
func (t *itinerary) next(ctx context.Context) (*wire.Peer, time.Duration) {
	if len(t.queue) == 0 && !time.Now().Before(t.resume) && len(t.tried) == 0 {
		t.plan(ctx)
	}
	for len(t.queue) > 0 {
		peer := t.queue[0]
		t.queue = t.queue[1:]
		if slices.Contains(t.tried, peer.ID) {
			continue
		}
		if t.tried = append(t.tried, peer.ID); t.waiting[peer.ID] {
			continue
		}
		if t.waiting[peer.ID] = true; peer.ID != t.k.self {
			t.hops++
		}
		rtt, linked := t.k.cfg.Endpoint.RTT(peer.ID)
		if !linked {
			rtt = unknownRTT
		}
		return &peer, hedgeAfter + 3*rtt
	}
	if !time.Now().Before(t.resume) {
		t.tried, t.resume = nil, time.Now().Add(min(minPause<<min(t.rounds, 8), maxPause))
	}
	return nil, time.Until(t.resume)
}

// plan starts a round. Just after many nodes have joined at once, an arc's
// members may be far from its successor, so the search widens if it finds none,
// and now and then in case those that it finds are out of date.
func (t *itinerary) plan(ctx context.Context) {
	usual := 2 * t.k.replicaCount()
	if t.rounds > 0 && (!t.located || t.rounds%widenEvery == 0) {
		t.breadth = min(4*t.breadth, maxBreadth)
	} else {
		t.breadth = usual
	}
	if t.rounds++; t.waiting == nil {
		t.waiting = map[ring.ID]bool{}
	}
	t.located = false
	successors, hops, err := t.k.cfg.Ring.Successors(ctx, t.place, t.breadth)
	if t.hops += hops; err != nil {
		t.why = err.Error()
	}
	t.queue = slices.Clone(t.first)
	if len(successors) > 0 {
		t.successor = successors[0].ID
		if leader, ok := t.k.leaders.Get(t.successor); ok && !t.k.lost(leader.ID) {
			t.queue = append(t.queue, leader)
		}
	}
	if len(successors) > 0 && t.k.leaving(t.successor) {
		t.queue = append(t.queue, t.k.heirOf(t.place)...)
	}
	t.queue = append(t.queue, successors...)
}

// heirOf returns the node that is to lead a place's arc once all that are leaving or
// lost have handed theirs over, if there is one.
func (k *Keeper) heirOf(place ring.ID) []wire.Peer {
	for m := range k.cfg.Ring.Clockwise(place) {
		if !m.Lost && !m.Leaving {
			return []wire.Peer{m.Peer}
		}
	}
	return nil
}

func (k *Keeper) leaving(id ring.ID) bool {
	m, _ := k.cfg.Ring.Member(id)
	return m.Leaving
}

func (t *itinerary) follow(d *detour) {
	if len(d.Members) == 0 {
		return
	}
	t.located, t.why = true, d.Why
	if len(t.tried) == 0 { // the round is over
		return
	}
	// Its other members would say the same. Short rounds notice the extension sooner.
	if d.Frozen && t.first == nil && t.rounds%widenEvery != 0 {
		t.queue = t.k.heirOf(t.place)
		return
	}
	var ahead []wire.Peer
	for i, m := range d.Members {
		// A member may be in touch with a leader that the ring has lost.
		if !t.k.lost(m.ID) || i == 0 && t.rounds > 1 && !t.k.cfg.Ring.Gone(m.ID) {
			ahead = append(ahead, t.k.address(m))
		}
	}
	t.queue = append(ahead, t.queue...)
}

func (t *itinerary) arrive(at wire.Peer) {
	t.k.countHops(t.hops)
	switch {
	case t.first != nil: // any member will do, so this need not be the leader
	case at.ID != t.successor:
		t.k.leaders.Add(t.successor, at)
	case t.k.leaders.Contains(t.successor):
		t.k.leaders.Remove(t.successor)
	}
}

func (k *Keeper) lost(id ring.ID) bool {
	m, known := k.cfg.Ring.Member(id)
	return known && m.Lost
}
