package pointers

import (
	"context"
	"slices"
	"time"

	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/ring"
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

// replicaIterator chooses the node that a request tries next. It goes through the likely nodes
// in rounds, with a growing pause between them.
type replicaIterator struct {
	router *Router
	id     ring.ID
	first  []wire.Peer

	successor ring.ID
	queue     []wire.Peer
	// tried has the nodes that have been tried in this round, and waiting those that have not
	// answered yet.
	tried   []ring.ID
	waiting map[ring.ID]bool
	rounds  int
	breadth int
	// hops counts the calls to other nodes, including those for lookups.
	hops int
	// located means that a member of the arc has answered in this round.
	located bool
	resume  time.Time
	reason  string
}

// next returns a node to ask now, or nil, and how long to wait for an answer before calling
// next again.
func (it *replicaIterator) next(ctx context.Context) (*wire.Peer, time.Duration) {
	if len(it.queue) == 0 && !time.Now().Before(it.resume) && len(it.tried) == 0 {
		it.startRound(ctx)
	}
	for len(it.queue) > 0 {
		peer := it.queue[0]
		it.queue = it.queue[1:]
		if slices.Contains(it.tried, peer.ID) {
			continue
		}
		if it.tried = append(it.tried, peer.ID); it.waiting[peer.ID] {
			continue
		}
		if it.waiting[peer.ID] = true; peer.ID != it.router.self {
			it.hops++
		}
		rtt, linked := it.router.cfg.Endpoint.RTT(peer.ID)
		if !linked {
			rtt = unknownRTT
		}
		return &peer, hedgeAfter + 3*rtt
	}
	if !time.Now().Before(it.resume) {
		it.tried, it.resume = nil, time.Now().Add(min(minPause<<min(it.rounds, 8), maxPause))
	}
	return nil, time.Until(it.resume)
}

// startRound lists the nodes to try. Just after many nodes have joined at once, an arc's
// members may be far from its successor. So the search widens when it finds no member, and
// also now and then, in case the members that it finds are out of date.
func (it *replicaIterator) startRound(ctx context.Context) {
	usual := 2 * it.router.nodes.replicaCount()
	if it.rounds > 0 && (!it.located || it.rounds%widenEvery == 0) {
		it.breadth = min(4*it.breadth, maxBreadth)
	} else {
		it.breadth = usual
	}
	if it.rounds++; it.waiting == nil {
		it.waiting = map[ring.ID]bool{}
	}
	it.located = false
	successors, hops, err := it.router.cfg.Ring.Successors(ctx, it.id, it.breadth)
	if it.hops += hops; err != nil {
		it.reason = err.Error()
	}
	it.queue = slices.Clone(it.first)
	if len(successors) > 0 {
		it.successor = successors[0].ID
		if leader, ok := it.router.leaders.Get(it.successor); ok && !it.router.nodes.lost(leader.ID) {
			it.queue = append(it.queue, leader)
		}
	}
	if len(successors) > 0 && it.router.nodes.leaving(it.successor) {
		it.queue = append(it.queue, it.router.nodes.nextLiveNode(it.id)...)
	}
	it.queue = append(it.queue, successors...)
}

// redirect moves the nodes that a refusal names to the front of the round.
func (it *replicaIterator) redirect(redirect *notLeaderError) {
	if len(redirect.Members) == 0 {
		return
	}
	it.located, it.reason = true, redirect.Reason
	if len(it.tried) == 0 { // The round is over.
		return
	}
	// Its other members would say the same. Short rounds notice the extension sooner.
	if redirect.Frozen && it.first == nil && it.rounds%widenEvery != 0 {
		it.queue = it.router.nodes.nextLiveNode(it.id)
		return
	}
	var ahead []wire.Peer
	for i, m := range redirect.Members {
		// A member may be in touch with a leader that the ring has lost.
		if !it.router.nodes.lost(m.ID) || i == 0 && it.rounds > 1 && !it.router.cfg.Ring.Gone(m.ID) {
			ahead = append(ahead, it.router.nodes.address(m))
		}
	}
	it.queue = append(ahead, it.queue...)
}

// succeeded remembers which node answered, for later requests.
func (it *replicaIterator) succeeded(at wire.Peer) {
	it.router.countHops(it.hops)
	switch {
	case it.first != nil: // A stale read may have been answered by any member.
	case at.ID != it.successor:
		it.router.leaders.Add(it.successor, at)
	case it.router.leaders.Contains(it.successor):
		it.router.leaders.Remove(it.successor)
	}
}
