package ring

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
)

// A node that has left, or been forgotten, is gone: it is never a member again.
// Every node keeps the list, and trades it with its routes.
var barCall = wire.Call[[]rumour, struct{}]{Name: "ring.bar"}

// maxGone bounds the list. Past it, those longest gone are dropped.
const maxGone = 8192

var errGone = errors.New("it has left the ring, or been forgotten")

// goneMember describes a node from the list. There, its Incarnation is when it went.
func goneMember(n Node) Member { return Member{Node: n, Lost: true, Gone: true} }

// Gone reports whether a node, which may be this one, is gone.
func (r *Ring) Gone(id ID) bool {
	r.mu.RLock()
	defer r.mu.RUnlock()
	_, gone := r.routes.gone[id]
	return gone
}

// Departed lists the nodes that are gone.
func (r *Ring) Departed() []Node {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return slices.Collect(maps.Values(r.routes.gone))
}

// bury takes in the news that a node is gone. r.mu is held.
func (r *Ring) bury(n Node) {
	id := n.Peer.ID
	if _, known := r.routes.gone[id]; known {
		return
	}
	r.routes.setGone(Node{Peer: wire.Peer{ID: id}, Name: n.Name, Incarnation: n.Incarnation})
	if e := r.routes.byID[id]; e != nil && id != r.self.ID {
		r.cfg.Log.Info("a node is gone from the ring", "node", n.Name)
		r.routes.set(e.node, true)
		e.gone = true
	}
	r.announce()
}

// Ban makes nodes gone. It returns once every node that is not lost has recorded
// that, and its error names those that did not. The news reaches them later.
func (r *Ring) Ban(ctx context.Context, nodes []Node) error {
	news := make([]rumour, len(nodes))
	for i, n := range nodes {
		news[i] = rumour{Node: Node{Peer: n.Peer, Name: n.Name, Incarnation: uint64(time.Now().UnixNano())}, Gone: true}
	}
	if _, err := r.serveBar(ctx, r.self.ID, news); err != nil {
		return err
	}
	var others []Node
	for m := range r.Clockwise(r.self.ID) {
		if !m.Lost && m.Peer.ID != r.self.ID {
			others = append(others, m.Node)
		}
	}
	return errors.Join(tasks.Map(others, 8*fanOut, func(n Node) error {
		ctx, cancel := r.withPatience(ctx, n.Peer.ID)
		defer cancel()
		if _, err := barCall.Do(ctx, r.cfg.Endpoint, n.Peer, news); err != nil {
			return fmt.Errorf("tell %s: %w", n.Name, err)
		}
		return nil
	})...)
}

func (r *Ring) serveBar(_ context.Context, _ ID, news []rumour) (struct{}, error) {
	r.hear(news)
	return struct{}{}, r.save()
}

// BeginLeaving tells the ring to move everything off this node. A restart undoes it.
func (r *Ring) BeginLeaving() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if me := r.routes.byID[r.self.ID].node; !me.Leaving {
		me.Leaving, me.Incarnation = true, me.Incarnation+1
		r.routes.set(me, false)
		r.announce()
	}
}

// AnnounceDeparture ends stabilization, and tells the neighbours that this node is about
// to stop, so that they need not wait to find it lost.
func (r *Ring) AnnounceDeparture() {
	r.tasks.Stop()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.withdrawn = true
	news := []rumour{{Node: r.routes.byID[r.self.ID].node, Lost: true}}
	for _, e := range r.routes.sorted {
		if !e.lost && e.member().Fresh {
			rumourNotice.Send(r.cfg.Endpoint, e.node.Peer, news)
		}
	}
}
