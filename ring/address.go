package ring

import (
	"context"
	"slices"
	"time"

	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
)

// Peer returns this node's identifier and address.
func (r *Ring) Peer() wire.Peer { return wire.Peer{ID: r.self, Addr: *r.addr.Load()} }

// SetAddr tells the ring that this node has a new address. It returns once it has tried each
// neighbour, and each node that it has a link to. The other nodes hear of it by gossip.
func (r *Ring) SetAddr(ctx context.Context, addr string) {
	r.mu.Lock()
	r.addr.Store(&addr)
	me := r.ownRoute().node
	me.Peer.Addr, me.Incarnation = addr, me.Incarnation+1
	r.routes.set(me, false)
	r.notifyChanged()

	var peers []wire.Peer
	neighbours := r.neighbourIDs()
	for _, e := range r.routes.sorted {
		id := e.node.Peer.ID
		if _, linked := r.cfg.Endpoint.RTT(id); id != r.self && !e.gone && (linked || slices.Contains(neighbours, id)) {
			peers = append(peers, e.node.Peer)
		} else if e.lost {
			// It may have been this node that was cut off, so make a probe due at once.
			e.askedAt = time.Time{}
		}
	}
	r.mu.Unlock()

	// A link from the old address takes seconds to be found dead. Verify dials a new one, which
	// replaces it at both ends.
	tasks.Map(peers, broadcastFanOut, func(peer wire.Peer) error {
		if err := r.cfg.Endpoint.Verify(ctx, peer); err != nil {
			return err
		}
		return r.ping(ctx, peer)
	})
}
