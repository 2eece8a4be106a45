package ring

import (
	"context"
	"slices"

	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
)

// refreshesPerRound is how many nodes of the window each round asks for their metrics. In a ring
// of N nodes, the window has about log2(N) + 4.
const refreshesPerRound = 2

// finger is an entry of the finger table. Finger i is the successor of this node's identifier
// plus 2^(255-i), so the farthest comes first. The table ends where a finger would be the node's
// own successor.
type finger struct {
	target ID
	// node is the successor of target. It is valid only if set is true.
	node ID
	set  bool
	// wrong means that the node has named a predecessor that is at or after target.
	wrong bool
}

// refresh runs one round of upkeep of the window. It asks a few nodes for their metrics, looks
// up the fingers that seem stale, and prunes the route table.
func (r *Ring) refresh(ctx context.Context) {
	defer tasks.Sleep(ctx, roundPause)
	tasks.Map(r.dueForRefresh(), fanOut, func(peer wire.Peer) error {
		reply, err := r.exchange(ctx, peer, askMetrics)
		if err == nil && reply.Predecessor != nil {
			r.checkFingers(Span{Start: reply.Predecessor.ID, End: peer.ID})
		}
		return err
	})
	tasks.Map(r.staleFingers(), fanOut, func(target ID) error { return r.fixFinger(ctx, target) })
	r.mu.Lock()
	defer r.mu.Unlock()
	r.prune()
}

// dueForRefresh returns the nodes of the window that were asked longest ago, those whose RTT has
// never been measured, and the predecessor if it is suspect.
func (r *Ring) dueForRefresh() (due []wire.Peer) {
	r.mu.Lock()
	defer r.mu.Unlock()
	var window []*route
	for _, id := range r.windowIDs() {
		if e := r.routes.byID[id]; !e.lost {
			window = append(window, e)
		}
	}
	slices.SortFunc(window, func(a, b *route) int { return a.askedAt.Compare(b.askedAt) })
	for i, e := range window {
		if i < refreshesPerRound || !e.measured {
			due = append(due, e.node.Peer)
		}
	}
	if p := r.livePredecessor(); p != nil && r.predecessorSuspect {
		due = append(due, p.node.Peer)
	}
	r.predecessorSuspect = false
	return due
}

// checkFingers takes the span of which a node says that it is the successor. Each finger that
// points to the node for a target outside that span is marked wrong.
func (r *Ring) checkFingers(claimed Span) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for i, f := range r.fingers {
		if f.set && f.node == claimed.End && !claimed.Contains(f.target) {
			r.fingers[i].wrong = true
		}
	}
}

// staleFingers grows or shrinks the finger table to fit the ring. It returns the targets of the
// fingers that are unset, are marked wrong, or disagree with the route table, as a lost one does.
func (r *Ring) staleFingers() (targets []ID) {
	r.mu.Lock()
	defer r.mu.Unlock()
	toSuccessor := r.spanToSuccessor()
	n := 0
	for ; n < idBits; n++ {
		target := addPower(r.self, idBits-1-n)
		if toSuccessor.Contains(target) {
			break
		}
		if n == len(r.fingers) {
			r.fingers = append(r.fingers, finger{target: target})
		}
		if f := r.fingers[n]; !f.set || f.wrong || f.node != r.routes.successor(target).node.Peer.ID {
			targets = append(targets, target)
		}
	}
	r.fingers = r.fingers[:n]
	return targets
}

// fixFinger looks up the successor of a finger's target, and sets the finger once that node has
// answered a probe. The probe also gives the node its entry in the route table.
func (r *Ring) fixFinger(ctx context.Context, target ID) error {
	found, err := r.Lookup(ctx, target)
	if err != nil {
		return err
	}
	peer := found.Successors[0]
	if _, err := r.Probe(ctx, peer); err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for i, f := range r.fingers {
		if f.target == target {
			r.fingers[i] = finger{target: target, node: peer.ID, set: true}
		}
	}
	return nil
}
