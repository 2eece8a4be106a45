package ring

import (
	"context"
	"slices"

	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
)

const (
	// refreshes is how many of the window's nodes each round asks for their
	// metrics. The window has about log2 N + 4 of them.
	refreshes = 2
	// fanOut bounds the exchanges that one round has in flight.
	fanOut = 8
)

// finger i is the successor of this node's identifier plus 2^(255-i). The
// table stops where that would be the node's own successor.
type finger struct {
	target ID
	node   ID
	set    bool
	// wrong means that the node has named a predecessor at or after target.
	wrong bool
}

// refresh is one round of upkeep of the window: it looks up the fingers that
// seem wrong, and asks the nodes longest unasked for their metrics.
func (r *Ring) refresh(ctx context.Context) {
	defer tasks.Sleep(ctx, settle)
	tasks.Map(r.dueForRefresh(), fanOut, func(peer wire.Peer) error {
		reply, err := r.exchange(ctx, peer, askMetrics)
		if err == nil && reply.Predecessor != nil {
			r.checkFingers(Span{Start: reply.Predecessor.ID, End: peer.ID})
		}
		return err
	})
	tasks.Map(r.doubtfulFingers(), fanOut, func(target ID) error { return r.fixFinger(ctx, target) })
	r.mu.Lock()
	defer r.mu.Unlock()
	r.prune()
}

func (r *Ring) dueForRefresh() (due []wire.Peer) {
	r.mu.Lock()
	defer r.mu.Unlock()
	var window []*route
	for _, id := range r.windowIDs() {
		if e := r.routes.byID[id]; !e.lost {
			window = append(window, e)
		}
	}
	slices.SortFunc(window, func(a, b *route) int { return a.asked.Compare(b.asked) })
	for i, e := range window {
		if i < refreshes || !e.measured {
			due = append(due, e.node.Peer)
		}
	}
	if p := r.livePredecessor(); p != nil && r.doubted {
		due = append(due, p.node.Peer)
	}
	r.doubted = false
	return due
}

// checkFingers takes a node's word for the span that it succeeds.
func (r *Ring) checkFingers(succeeds Span) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for i, f := range r.fingers {
		if f.set && f.node == succeeds.End && !succeeds.Contains(f.target) {
			r.fingers[i].wrong = true
		}
	}
}

// doubtfulFingers sizes the table to the ring, and returns the targets of the
// fingers that are unset, lost, or contradicted.
func (r *Ring) doubtfulFingers() (targets []ID) {
	r.mu.Lock()
	defer r.mu.Unlock()
	toSuccessor := Span{Start: r.self.ID, End: r.successor()}
	n := 0
	for ; n < idBits; n++ {
		target := addPower(r.self.ID, idBits-1-n)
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
