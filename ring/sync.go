package ring

import (
	"context"
	"slices"

	"github.com/michord/michord/internal/wire"
)

// Route tables converge by anti-entropy. Every heartbeat carries a digest of its sender's table.
// A caller that finds the reply's digest different from its own sends a digest of each shard, and
// gets back the peer's entries in the shards that differ. It then sends the peer whatever it knows
// better in those shards.
var (
	syncCall      = wire.Call[[shards]uint64, syncReply]{Name: "ring.sync"}
	updatesNotice = wire.Notice[[]memberUpdate]{Name: "ring.rumours"}
)

// syncReply lists the shards that differ, and has the sender's entries in them.
type syncReply struct {
	Shards  []int          `cbor:"1,keyasint"`
	Updates []memberUpdate `cbor:"2,keyasint"`
}

// syncIfDifferent asks syncLoop to sync with a peer whose digest differs from this node's. If
// another peer is waiting already, a later heartbeat asks again. The caller holds r.mu.
func (r *Ring) syncIfDifferent(peer wire.Peer, digest uint64) {
	if r.complete() && digest != r.digest() {
		select {
		case r.syncWith <- peer:
		default:
		}
	}
}

// syncLoop syncs with one peer at a time, until ctx ends.
func (r *Ring) syncLoop(ctx context.Context) {
	for {
		select {
		case peer := <-r.syncWith:
			_ = r.sync(ctx, peer) // If the tables still differ, the next heartbeat shows it.
		case <-ctx.Done():
			return
		}
	}
}

// sync reconciles this node's route table with a peer's, in both directions.
func (r *Ring) sync(ctx context.Context, peer wire.Peer) error {
	ctx, cancel := r.withAnswerTimeout(ctx, peer.ID)
	defer cancel()
	r.mu.RLock()
	digests := r.routes.digests
	r.mu.RUnlock()
	reply, err := syncCall.Do(ctx, r.cfg.Endpoint, peer, digests)
	if err != nil {
		return err
	}
	r.lockAndApply(reply.Updates)

	theirs := make(map[ID]liveness, len(reply.Updates))
	for _, u := range reply.Updates {
		theirs[u.Node.Peer.ID] = u.liveness()
	}
	// The peer would ignore the loss of a node that it does not know.
	news := slices.DeleteFunc(r.updatesIn(reply.Shards), func(u memberUpdate) bool {
		believed, known := theirs[u.Node.Peer.ID]
		return !known && u.Lost || !u.liveness().supersedes(believed)
	})
	if len(news) > 0 {
		updatesNotice.Send(r.cfg.Endpoint, peer, news)
	}
	return nil
}

func (r *Ring) serveSync(_ context.Context, _ ID, digests [shards]uint64) (syncReply, error) {
	var reply syncReply
	r.mu.RLock()
	for shard, digest := range r.routes.digests {
		if digest != digests[shard] {
			reply.Shards = append(reply.Shards, shard)
		}
	}
	r.mu.RUnlock()
	reply.Updates = r.updatesIn(reply.Shards)
	return reply, nil
}

// serveUpdates applies the updates that a peer sends. Those of a joining node include that node
// itself, so they are dropped if the node is too old to be admitted.
func (r *Ring) serveUpdates(from ID, updates []memberUpdate) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.checkNewcomer(from) == nil {
		r.applyUpdates(updates)
	}
}

// updatesIn returns the entries in some shards, with the nodes that are gone. It leaves out the
// placeholders that Watch makes, whose incarnation is zero, since they hold no news.
func (r *Ring) updatesIn(wanted []int) (updates []memberUpdate) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	for _, e := range r.routes.sorted {
		if e.node.Incarnation != 0 && !e.gone && slices.Contains(wanted, shardOf(e.node.Peer.ID)) {
			updates = append(updates, e.update())
		}
	}
	for id, n := range r.routes.gone {
		if slices.Contains(wanted, shardOf(id)) {
			updates = append(updates, memberUpdate{Node: n, Gone: true})
		}
	}
	return updates
}
