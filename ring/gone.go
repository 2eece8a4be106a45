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

// A node that has left or has been forgotten is gone, and can never be a member again. Every node
// keeps a tombstone for it: a Node with only its identifier and name, and the time at which it went
// in place of its incarnation. Tombstones are saved and gossiped with the route table.

// banCall delivers tombstones, and returns once the receiver has saved them.
var banCall = wire.Call[[]memberUpdate, struct{}]{Name: "ring.bar"}

// maxGone bounds the tombstones. Past it, the oldest are dropped.
const maxGone = 8192

var errGone = errors.New("it has left the ring, or been forgotten")

// goneMember returns the Member for a tombstone.
func goneMember(n Node) Member { return Member{Node: n, Lost: true, Gone: true} }

// Gone reports whether a node has left the ring or has been forgotten. The node may be this
// one.
func (r *Ring) Gone(id ID) bool {
	r.mu.RLock()
	defer r.mu.RUnlock()
	_, gone := r.routes.gone[id]
	return gone
}

// Departed returns the tombstones of the nodes that are gone.
func (r *Ring) Departed() []Node {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return slices.Collect(maps.Values(r.routes.gone))
}

// markGone adds a tombstone for a node, and marks its route to be pruned. The caller holds
// r.mu.
func (r *Ring) markGone(n Node) {
	id := n.Peer.ID
	if _, known := r.routes.gone[id]; known {
		return
	}
	r.routes.addTombstone(Node{Peer: wire.Peer{ID: id}, Name: n.Name, Incarnation: n.Incarnation})
	if e := r.routes.byID[id]; e != nil && id != r.self {
		r.cfg.Log.Info("a node is gone from the ring", "node", n.Name)
		r.routes.set(e.node, true)
		e.gone = true
	}
	r.notifyChanged()
}

// Ban marks nodes as gone, and tells every node that is not lost. It returns once each of
// those has saved the news or has failed to. The error names the ones that failed, which get
// the news later by gossip.
func (r *Ring) Ban(ctx context.Context, nodes []Node) error {
	news := make([]memberUpdate, len(nodes))
	for i, n := range nodes {
		news[i] = memberUpdate{Node: Node{Peer: n.Peer, Name: n.Name, Incarnation: uint64(time.Now().UnixNano())}, Gone: true}
	}
	if _, err := r.serveBan(ctx, r.self, news); err != nil {
		return err
	}
	var others []Node
	for m := range r.Clockwise(r.self) {
		if !m.Lost && m.Peer.ID != r.self {
			others = append(others, m.Node)
		}
	}
	return errors.Join(tasks.Map(others, broadcastFanOut, func(n Node) error {
		ctx, cancel := r.withAnswerTimeout(ctx, n.Peer.ID)
		defer cancel()
		if _, err := banCall.Do(ctx, r.cfg.Endpoint, n.Peer, news); err != nil {
			return fmt.Errorf("tell %s: %w", n.Name, err)
		}
		return nil
	})...)
}

func (r *Ring) serveBan(_ context.Context, _ ID, news []memberUpdate) (struct{}, error) {
	r.lockAndApply(news)
	return struct{}{}, r.save()
}

// BeginLeaving advertises that this node is leaving, so that the others move everything off
// it. A restart undoes that.
func (r *Ring) BeginLeaving() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if me := r.ownRoute().node; !me.Leaving {
		me.Leaving, me.Incarnation = true, me.Incarnation+1
		r.routes.set(me, false)
		r.notifyChanged()
	}
}

// AnnounceDeparture stops the periodic jobs, and reports this node as lost to the nodes that
// it has heard from lately. They then need not wait for a timeout to find that it has stopped.
func (r *Ring) AnnounceDeparture() {
	r.tasks.Stop()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.stopping = true
	news := []memberUpdate{{Node: r.ownRoute().node, Lost: true}}
	for _, e := range r.routes.sorted {
		if !e.lost && e.member().Fresh {
			updatesNotice.Send(r.cfg.Endpoint, e.node.Peer, news)
		}
	}
}
