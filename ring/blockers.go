package ring

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/dustin/go-humanize/english"

	"github.com/michord/michord/internal/wire"
)

// A blocker is a member that keeps the ring below the top feature level, because it runs an older
// version or is lost. A node sees the version only of the nodes that it exchanges heartbeats with,
// and gossip does not tell it of a lost node that it never knew. So while the ring is below the
// top level, each heartbeat names one blocker. Soon any node can list them all, and an operator
// can ask any node to forget them.

// maxNamed bounds the older nodes, and separately the lost ones, that Advice names.
const maxNamed = 10

// Blockers names the members that keep the ring below the top feature level. It is plumbing
// for package node.
type Blockers struct {
	// Older has the nodes whose version lacks the top level.
	Older []string
	// Lost has the nodes that do not answer, whichever version they ran.
	Lost []string
}

// Blockers returns the blockers that this node knows of.
func (r *Ring) Blockers() (b Blockers) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	for _, e := range r.blockingRoutes() {
		if e.lost {
			b.Lost = append(b.Lost, e.node.Name)
		} else {
			b.Older = append(b.Older, e.node.Name)
		}
	}
	return b
}

// Advice tells an operator what would let the level rise.
func (b Blockers) Advice() string {
	var steps []string
	if len(b.Older) > 0 {
		steps = append(steps, "upgrade "+listNames(b.Older))
	}
	if len(b.Lost) > 0 {
		steps = append(steps, "start the new version on, or forget, "+listNames(b.Lost))
	}
	if len(steps) == 0 {
		return "it rises by itself once every node has confirmed that it is upgraded, which takes a ring of one node about a minute"
	}
	return strings.Join(steps, "; ")
}

func listNames(names []string) string {
	names = slices.Compact(slices.Sorted(slices.Values(names)))
	if len(names) > maxNamed {
		names = append(names[:maxNamed], fmt.Sprint(len(names)-maxNamed, " more"))
	}
	return english.WordSeries(names, "and")
}

// blockingRoutes returns the entries of the blockers. The caller holds r.mu.
func (r *Ring) blockingRoutes() (blocking []*route) {
	if r.levels.Level == r.cfg.TopLevel {
		return nil
	}
	for _, e := range r.routes.sorted {
		if !e.gone && (e.lost || e.older) {
			blocking = append(blocking, e)
		}
	}
	return blocking
}

// pickBlocker returns a random blocker, without its metrics, or nil if this node knows of
// none. A blocker that is not marked lost runs an older version. The caller holds r.mu.
func (r *Ring) pickBlocker() *memberUpdate {
	blocking := r.blockingRoutes()
	if len(blocking) == 0 {
		return nil
	}
	e := blocking[rand.IntN(len(blocking))]
	return &memberUpdate{Node: Node{Peer: e.node.Peer, Name: e.node.Name, Incarnation: e.node.Incarnation}, Lost: e.lost}
}

// applyBlockers records whether the sender of a heartbeat runs an older version, and takes in
// the blocker that the heartbeat names. The caller holds r.mu.
func (r *Ring) applyBlockers(h heartbeat) {
	if r.levels.Level == r.cfg.TopLevel {
		return
	}
	// An upgrade takes a restart, so the version of one incarnation never changes.
	setOlder := func(n Node, older bool) {
		if e := r.routes.byID[n.Peer.ID]; e != nil && e.node.Incarnation == n.Incarnation && n.Peer.ID != r.self {
			e.older = older
		}
	}
	if level, linked := r.cfg.Endpoint.PeerLevel(h.From.Peer.ID); linked {
		setOlder(h.From, level < r.cfg.TopLevel)
	}
	switch b := h.Blocker; {
	case b == nil:
	case !b.Lost:
		setOlder(b.Node, true)
	case r.routes.byID[b.Node.Peer.ID] == nil:
		r.applyUpdate(memberUpdate{Node: b.Node, Lost: true})
	}
}

// inheritLost copies the lost nodes that a seed knows into the route table of a joining node.
// A seed of the first release names no blockers in its heartbeats. Without this, a lost node
// would be forgotten once all the nodes that knew it had been replaced.
func (r *Ring) inheritLost(ctx context.Context, seed wire.Peer) error {
	ctx, cancel := r.withAnswerTimeout(ctx, seed.ID)
	defer cancel()
	// Digests leave out lost nodes, so a shard that matches may still hide some. These digests
	// match no shard, which makes the seed send them all.
	var unmatched [shards]uint64
	for i := range unmatched {
		unmatched[i] = math.MaxUint64
	}
	reply, err := syncCall.Do(ctx, r.cfg.Endpoint, seed, unmatched)
	if err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, u := range reply.Updates {
		if u.Lost && r.routes.byID[u.Node.Peer.ID] == nil {
			r.applyUpdate(u)
		}
	}
	return nil
}
