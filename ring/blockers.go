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

// A blocker is a member that keeps the ring below the top level: it runs an older
// version, or it is lost. A node finds that out only of the nodes that it greets,
// and a loss is not news to a node that never knew the lost one. So below the top
// level each greeting names one blocker, and soon any node can list them, or be
// told to forget them.

// maxNamed bounds the names of each kind in a message.
const maxNamed = 10

// Blockers names the members that keep the ring below the top level.
type Blockers struct {
	// Older nodes run a version that lacks the top level.
	Older []string
	// Lost nodes do not answer, whichever version they ran.
	Lost []string
}

// Blockers returns those that this node knows of.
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

// Advice says what would let the level rise.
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

// blockingRoutes is called with r.mu held.
func (r *Ring) blockingRoutes() (blocking []*route) {
	if r.levels.known.Level == r.cfg.TopLevel {
		return nil
	}
	for _, e := range r.routes.sorted {
		if !e.gone && (e.lost || e.older) {
			blocking = append(blocking, e)
		}
	}
	return blocking
}

// pickBlocker returns a blocker at random, without its metrics, or nil if this
// node knows of none. Unless it is lost, it is older. r.mu is held.
func (r *Ring) pickBlocker() *rumour {
	blocking := r.blockingRoutes()
	if len(blocking) == 0 {
		return nil
	}
	e := blocking[rand.IntN(len(blocking))]
	return &rumour{Node: Node{Peer: e.node.Peer, Name: e.node.Name, Incarnation: e.node.Incarnation}, Lost: e.lost}
}

// learnBlockers takes in what a greeting shows of its sender's version, and the
// blocker that it names. r.mu is held.
func (r *Ring) learnBlockers(g greeting) {
	if r.levels.known.Level == r.cfg.TopLevel {
		return
	}
	// An upgrade is a restart, so what is true of an incarnation's version stays true.
	setOlder := func(n Node, older bool) {
		if e := r.routes.byID[n.Peer.ID]; e != nil && e.node.Incarnation == n.Incarnation && n.Peer.ID != r.self.ID {
			e.older = older
		}
	}
	if level, linked := r.cfg.Endpoint.PeerLevel(g.From.Peer.ID); linked {
		setOlder(g.From, level < r.cfg.TopLevel)
	}
	switch b := g.Blocker; {
	case b == nil:
	case !b.Lost:
		setOlder(b.Node, true)
	case r.routes.byID[b.Node.Peer.ID] == nil:
		r.learn(rumour{Node: b.Node, Lost: true})
	}
}

// inheritLost has a joiner take in the lost nodes that its sponsor knows. An older
// node names no blocker, so they would otherwise be forgotten once the nodes that
// knew them had been replaced.
func (r *Ring) inheritLost(ctx context.Context, sponsor wire.Peer) error {
	ctx, cancel := r.withPatience(ctx, sponsor.ID)
	defer cancel()
	// Digests leave out lost nodes, so it asks for every shard, with digests that match none.
	var unmatched [shards]uint64
	for i := range unmatched {
		unmatched[i] = math.MaxUint64
	}
	reply, err := syncCall.Do(ctx, r.cfg.Endpoint, sponsor, unmatched)
	if err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, u := range reply.Rumours {
		if u.Lost && r.routes.byID[u.Node.Peer.ID] == nil {
			r.learn(u)
		}
	}
	return nil
}
