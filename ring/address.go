package ring

import (
	"context"
	"slices"
	"time"

	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
)

// Peer is this node's identifier and address.
func (r *Ring) Peer() wire.Peer { return wire.Peer{ID: r.self.ID, Addr: *r.addr.Load()} }

// SetAddr tells the ring that this node has a new address. It returns once it has
// tried each node that it has a link to. The others hear of it from those.
func (r *Ring) SetAddr(ctx context.Context, addr string) {
	r.mu.Lock()
	r.addr.Store(&addr)
	me := r.routes.byID[r.self.ID].node
	me.Peer.Addr, me.Incarnation = addr, me.Incarnation+1
	r.routes.set(me, false)
	r.announce()

	var peers []wire.Peer
	neighbours := r.linkedIDs()
	for _, e := range r.routes.sorted {
		id := e.node.Peer.ID
		if _, linked := r.cfg.Endpoint.RTT(id); id != r.self.ID && !e.gone && (linked || slices.Contains(neighbours, id)) {
			peers = append(peers, e.node.Peer)
		} else if e.lost {
			e.asked = time.Time{} // it may have been this node that was cut off, so probe it now
		}
	}
	r.mu.Unlock()

	// A link from the old address takes seconds to be found dead. A new one replaces
	// it at both ends.
	tasks.Map(peers, 8*fanOut, func(peer wire.Peer) (err error) {
		if err = r.cfg.Endpoint.Verify(ctx, peer); err == nil {
			_, err = r.greet(ctx, peer, askMetrics, func(uint64) {})
		}
		return err
	})
}
