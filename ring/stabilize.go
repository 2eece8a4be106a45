package ring

import (
	"context"
	"slices"

	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
)

// A nudge tells a predecessor that its next round would find a change, so that
// one spreads in round trips rather than in periods.
var nudgeNotice = wire.Notice[struct{}]{Name: "ring.nudge"}

// stabilize is one round of Zave's protocol: drop dead successors, copy the
// list of the first live one, and adopt a closer node only once it has answered.
func (r *Ring) stabilize(ctx context.Context) {
	defer tasks.Sleep(ctx, settle)
	var closer *wire.Peer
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
			r.follow(reply)
			closer = reply.Predecessor
			break
		}
		r.dropSuccessors([]wire.Peer{first})
		r.sound(ctx)
	}
	if candidate, ok := r.closerSuccessor(closer); ok {
		if reply, err := r.exchange(ctx, candidate, askAndNotify); err == nil {
			r.follow(reply)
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

// sound asks the next nodes all at once, since neighbours tend to fail together
// and each that is dead takes seconds to find so.
func (r *Ring) sound(ctx context.Context) {
	var next, dead []wire.Peer
	for m := range r.Clockwise(Next(r.self.ID)) {
		if m.Peer.ID == r.self.ID || len(next) == 2*successorCount {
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

func (r *Ring) firstSuccessor() (wire.Peer, bool) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	if len(r.successors) == 0 {
		return wire.Peer{}, false
	}
	return r.routes.byID[r.successors[0]].node.Peer, true
}

// closerSuccessor names a node between this one and its successor. Chord knows
// only the successor's predecessor. The route table's candidate is what closes
// the ring when a whole successor list has died, or two rings must become one.
func (r *Ring) closerSuccessor(theirPredecessor *wire.Peer) (best wire.Peer, found bool) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	gap := Span{Start: r.self.ID, End: r.successor()}
	for _, p := range []*wire.Peer{theirPredecessor, &r.routes.successor(Next(r.self.ID)).node.Peer} {
		if p != nil && gap.Surrounds(p.ID) {
			best, found, gap.End = *p, true, p.ID
		}
	}
	return best, found
}

// successor is this node itself when it is alone. r.mu is held.
func (r *Ring) successor() ID {
	if len(r.successors) == 0 {
		return r.self.ID
	}
	return r.successors[0]
}

// follow makes the node that sent a reply the successor.
func (r *Ring) follow(reply greeting) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.adoptList(append([]Node{reply.From}, reply.Successors...))
}

// adoptList takes as successors the nodes that lead clockwise from this one
// without coming back to it. r.mu is held.
func (r *Ring) adoptList(nodes []Node) {
	var ids []ID
	ahead := Span{Start: r.self.ID, End: r.self.ID}
	for _, n := range nodes {
		if len(ids) == successorCount || !ahead.Surrounds(n.Peer.ID) {
			break
		}
		if _, gone := r.routes.gone[n.Peer.ID]; gone {
			continue
		}
		r.learn(rumour{Node: n})
		ids, ahead.Start = append(ids, n.Peer.ID), n.Peer.ID
	}
	r.setSuccessors(ids)
}

func (r *Ring) setSuccessors(ids []ID) {
	if slices.Equal(ids, r.successors) {
		return
	}
	r.successors = ids
	r.refreshNow.Fire()
	r.nudgePredecessor()
}

func (r *Ring) nudgePredecessor() {
	if p := r.livePredecessor(); p != nil {
		nudgeNotice.Send(r.cfg.Endpoint, p.node.Peer, struct{}{})
	}
}

func (r *Ring) livePredecessor() *route {
	if r.predecessor == nil || r.routes.byID[*r.predecessor].lost {
		return nil
	}
	return r.routes.byID[*r.predecessor]
}

// rectify adopts a notifier that is closer than the predecessor, or replaces a
// dead one. r.mu is held.
func (r *Ring) rectify(notifier ID) {
	switch p := r.livePredecessor(); {
	case p == nil || Span{Start: p.node.Peer.ID, End: r.self.ID}.Surrounds(notifier):
		r.nudgePredecessor()
		r.predecessor = &notifier
		if len(r.successors) == 0 {
			r.stabilizeNow.Fire()
		}
	case p.node.Peer.ID != notifier:
		r.doubted = true
		r.refreshNow.Fire()
	}
}
