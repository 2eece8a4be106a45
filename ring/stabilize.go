package ring

import (
	"context"
	"slices"

	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
)

// Stabilization repairs successor lists and predecessors after nodes join or fail. It follows
// Zave's corrected Chord, and keeps these invariants:
//
//   - A successor list runs strictly clockwise, and stops short of its own node. That holds because
//     adoptSuccessorList cuts a list at the first entry that is out of order, and every other
//     change to a running node's list only removes entries.
//   - A node never gives up a live successor for a dead one. It adopts a closer node only once
//     that node has answered, and takes the successor list from the same reply. The original Chord
//     adopts its successor's predecessor unasked, and can lose the ring if that node is dead.
//   - A live predecessor is replaced only by a closer one. A notification from farther away makes
//     rectify have the predecessor probed, and only one that is lost gives way to any node.
//
// Zave proves that the ring then converges, provided that every list keeps one live node and that
// no live node is taken for dead. A mass failure or a partition breaks those assumptions. So the
// route table offers a candidate too (see closerSuccessor), and lost nodes are probed until they
// answer (see lost.go). A node that knows its true successor to be alive therefore adopts it,
// whatever state the lists are in.

// stabilizeNotice tells a node's predecessor that its next round would find a change, so that it
// runs that round at once. A change then spreads at the pace of round trips and not of periods.
var stabilizeNotice = wire.Notice[struct{}]{Name: "ring.nudge"}

// stabilize runs one round. It drops successors until one answers, and copies that one's list.
// Then it adopts a closer successor, if it knows of one and that one answers too.
func (r *Ring) stabilize(ctx context.Context) {
	defer tasks.Sleep(ctx, roundPause)
	var theirPredecessor *wire.Peer
	for {
		first, ok := r.firstSuccessor()
		if !ok {
			break
		}
		reply, err := r.exchange(ctx, first, askAndNotify)
		if ctx.Err() != nil {
			return
		}
		if err == nil {
			r.adoptSuccessor(reply)
			theirPredecessor = reply.Predecessor
			break
		}
		r.dropSuccessors([]wire.Peer{first})
		r.probeNextNodes(ctx)
	}
	if candidate, ok := r.closerSuccessor(theirPredecessor); ok {
		if reply, err := r.exchange(ctx, candidate, askAndNotify); err == nil {
			r.adoptSuccessor(reply)
			r.stabilizeNow.Fire()
		}
	}
}

func (r *Ring) dropSuccessors(dead []wire.Peer) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.setSuccessors(slices.DeleteFunc(slices.Clone(r.successors), func(id ID) bool {
		return slices.ContainsFunc(dead, func(p wire.Peer) bool { return p.ID == id })
	}))
}

// probeNextNodes probes the next nodes clockwise, and drops the dead ones from the successor list.
// It probes them all at once, because adjacent nodes tend to fail together and each dead one
// takes seconds to time out.
func (r *Ring) probeNextNodes(ctx context.Context) {
	var next, dead []wire.Peer
	for m := range r.Clockwise(Next(r.self)) {
		if m.Peer.ID == r.self || len(next) == 2*successorCount {
			break
		}
		if m.Lost {
			dead = append(dead, m.Peer)
		} else {
			next = append(next, m.Peer)
		}
	}
	answers := tasks.Map(next, len(next)+1, func(p wire.Peer) error {
		_, err := r.exchange(ctx, p, askMetrics)
		return err
	})
	for i, err := range answers {
		if err != nil {
			dead = append(dead, next[i])
		}
	}
	if ctx.Err() == nil {
		r.dropSuccessors(dead)
	}
}

// firstSuccessor returns the head of the successor list, or false if the list is empty.
func (r *Ring) firstSuccessor() (wire.Peer, bool) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	if len(r.successors) == 0 {
		return wire.Peer{}, false
	}
	return r.routes.byID[r.successors[0]].node.Peer, true
}

// closerSuccessor returns the closer of two candidates that lies between this node and its
// successor. One is the successor's predecessor, which is all that Chord knows. The other is the
// next live node in the route table. That one reconnects the ring when a whole successor list has
// died, or when the two sides of a partition must merge.
func (r *Ring) closerSuccessor(theirPredecessor *wire.Peer) (best wire.Peer, found bool) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	between := r.spanToSuccessor()
	nextInTable := &r.routes.successor(Next(r.self)).node.Peer
	for _, p := range []*wire.Peer{theirPredecessor, nextInTable} {
		if p != nil && between.Surrounds(p.ID) {
			best, found = *p, true
			between.End = p.ID
		}
	}
	return best, found
}

// spanToSuccessor returns the span from this node to its successor, which is the whole ring if
// the node is alone. The caller holds r.mu.
func (r *Ring) spanToSuccessor() Span {
	if len(r.successors) == 0 {
		return Span{Start: r.self, End: r.self}
	}
	return Span{Start: r.self, End: r.successors[0]}
}

// adoptSuccessor makes the sender of a reply the first successor, followed by its own list.
func (r *Ring) adoptSuccessor(reply heartbeat) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.adoptSuccessorList(append([]Node{reply.From}, reply.Successors...))
}

// adoptSuccessorList makes nodes the successor list. It skips those that are gone, and stops at
// the first that is not further clockwise than the one before, or that has come round to this
// node. The caller holds r.mu.
func (r *Ring) adoptSuccessorList(nodes []Node) {
	var ids []ID
	ahead := Span{Start: r.self, End: r.self}
	for _, n := range nodes {
		if len(ids) == successorCount || !ahead.Surrounds(n.Peer.ID) {
			break
		}
		if _, gone := r.routes.gone[n.Peer.ID]; gone {
			continue
		}
		r.applyUpdate(memberUpdate{Node: n})
		ids = append(ids, n.Peer.ID)
		ahead.Start = n.Peer.ID
	}
	r.setSuccessors(ids)
}

// setSuccessors replaces the successor list, and starts the work that a change calls for. The
// caller holds r.mu.
func (r *Ring) setSuccessors(ids []ID) {
	if slices.Equal(ids, r.successors) {
		return
	}
	r.successors = ids
	r.refreshNow.Fire()
	r.wakePredecessor()
}

// wakePredecessor asks the predecessor to stabilize now. The caller holds r.mu.
func (r *Ring) wakePredecessor() {
	if p := r.livePredecessor(); p != nil {
		stabilizeNotice.Send(r.cfg.Endpoint, p.node.Peer, struct{}{})
	}
}

// livePredecessor returns the predecessor, or nil if there is none or it is lost. The caller
// holds r.mu.
func (r *Ring) livePredecessor() *route {
	if r.predecessor == nil || r.routes.byID[*r.predecessor].lost {
		return nil
	}
	return r.routes.byID[*r.predecessor]
}

// rectify is Zave's answer to a node that says it may be the predecessor. The notifier becomes
// the predecessor if it is closer than the present one, or if that one is lost. The caller holds
// r.mu.
func (r *Ring) rectify(notifier ID) {
	switch p := r.livePredecessor(); {
	case p == nil || Span{Start: p.node.Peer.ID, End: r.self}.Surrounds(notifier):
		r.wakePredecessor() // The old predecessor has a new successor to find.
		r.predecessor = &notifier
		if len(r.successors) == 0 {
			r.stabilizeNow.Fire()
		}
	case p.node.Peer.ID != notifier:
		// The notifier has skipped the predecessor, perhaps because it found it dead.
		r.predecessorSuspect = true
		r.refreshNow.Fire()
	}
}
