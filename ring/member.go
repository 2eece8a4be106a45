package ring

import (
	"iter"
	"slices"
	"time"

	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/metrics"
)

// Node is what a node advertises about itself. It is plumbing for packages pointers, placer and
// node.
type Node struct {
	Peer wire.Peer `cbor:"1,keyasint"`
	Name string    `cbor:"2,keyasint"`
	// Incarnation is a version number that only the node itself raises: when it starts, changes
	// its address, begins to leave, or refutes a report that it is lost. News with a higher
	// incarnation replaces whatever was known.
	Incarnation uint64 `cbor:"3,keyasint"`
	// Serial orders the reports of metrics within one incarnation.
	Serial  uint64         `cbor:"4,keyasint"`
	Metrics metrics.Report `cbor:"5,keyasint"`
	// Leaving means that the node is handing everything that it stores to other nodes.
	Leaving bool `cbor:"6,keyasint,omitempty"`
	// WriteCount lets other nodes tell this one if its disk is ever rewound (see rewind.go).
	WriteCount writeCount `cbor:"7,keyasint"`
}

// Member is what this node knows about a node of the ring. It is plumbing for packages pointers,
// placer and node.
type Member struct {
	Node
	// Lost means that the node has failed to answer some node, and has not refuted that.
	Lost bool
	// LostFor is the time since this node learned of the loss.
	LostFor time.Duration
	// Gone means that the node is lost for good: it has left, or has been forgotten.
	Gone bool
	// RTT is the round-trip time from this node. It is valid only if Measured is set.
	RTT      time.Duration
	Measured bool
	// Fresh means that the metrics are a few seconds old at most.
	Fresh bool
}

// refutedWithin is how soon a running node refutes a report that it is lost, as long as some node
// can reach it. A node that has been lost for longer is down, or is cut off from all the others.
const refutedWithin = 10 * period

// MayBeUp reports whether the node is alive, or has been lost so briefly that it may yet refute
// that.
func (m Member) MayBeUp() bool { return !m.Gone && m.LostFor <= refutedWithin }

// Self returns this node, with a new report of its metrics.
func (r *Ring) Self() Member {
	report := r.cfg.Report()
	r.mu.Lock()
	defer r.mu.Unlock()
	me := r.ownRoute()
	me.node.Serial++
	me.node.Metrics = report
	me.node.WriteCount = r.rewind.count(r.cfg.DB.Commits())
	return Member{Node: me.node, Measured: true, Fresh: true}
}

// Member returns what is known about one node, or false if nothing is.
func (r *Ring) Member(id ID) (Member, bool) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	if e := r.routes.byID[id]; e != nil {
		return e.member(), true
	}
	if n, gone := r.routes.gone[id]; gone {
		return goneMember(n), true
	}
	return Member{}, false
}

// Watch returns what is known about a node whose fate matters to the caller. If nothing is, the
// node gets a placeholder in the route table. It then counts as lost, and is probed like any
// other lost node.
func (r *Ring) Watch(peer wire.Peer) Member {
	if m, ok := r.Member(peer.ID); ok {
		return m
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.applyUpdate(memberUpdate{Node: Node{Peer: peer, Name: peer.ID.Short()}, Lost: true})
	if n, gone := r.routes.gone[peer.ID]; gone {
		return goneMember(n)
	}
	return r.routes.byID[peer.ID].member()
}

// Locate returns p with the latest address that is known for it.
func (r *Ring) Locate(p wire.Peer) wire.Peer {
	r.mu.RLock()
	defer r.mu.RUnlock()
	if e := r.routes.byID[p.ID]; e != nil && e.node.Peer.Addr != "" {
		return e.node.Peer
	}
	if n, gone := r.routes.gone[p.ID]; gone && n.Peer.Addr != "" {
		return n.Peer
	}
	return p
}

// Name returns a node's name, or the start of its identifier if the name is unknown.
func (r *Ring) Name(id ID) string {
	if m, ok := r.Member(id); ok && m.Name != "" {
		return m.Name
	}
	return id.Short()
}

// Clockwise yields each node in the route table once, lost ones included, starting with the first
// at or after id. The body of the loop runs under the ring's lock, so it must not wait or call
// the Ring.
func (r *Ring) Clockwise(id ID) iter.Seq[Member] {
	return func(yield func(Member) bool) {
		r.mu.RLock()
		defer r.mu.RUnlock()
		for e := range r.routes.clockwise(id) {
			if !yield(e.member()) {
				return
			}
		}
	}
}

// Window returns the nodes whose metrics stabilization keeps fresh: this node, and then its
// successors and fingers that are not lost.
func (r *Ring) Window() []Member {
	window := []Member{r.Self()}
	r.mu.RLock()
	defer r.mu.RUnlock()
	for _, id := range r.windowIDs() {
		if e := r.routes.byID[id]; !e.lost {
			window = append(window, e.member())
		}
	}
	return window
}

// Unanswered returns up to limit nodes that may be up, and that seem not to have answered this
// node's latest heartbeat. The one that was asked last comes first. The result is a hint, since
// that heartbeat may be old, or may still be on its way.
func (r *Ring) Unanswered(limit int) (ids []ID) {
	// An answer sets askedAt and heardAt within an instant of each other.
	const instant, overdue = 10 * time.Millisecond, 500 * time.Millisecond
	r.mu.RLock()
	defer r.mu.RUnlock()
	var silent []*route
	for _, e := range r.routes.sorted {
		down := e.gone || e.lost && time.Since(e.lostAt) > refutedWithin
		answered := e.askedAt.Sub(e.heardAt) < instant
		if down || answered {
			continue
		}
		if rtt, linked := r.cfg.Endpoint.RTT(e.node.Peer.ID); !linked || time.Since(e.askedAt) > overdue+2*rtt {
			silent = append(silent, e)
		}
	}
	slices.SortFunc(silent, func(a, b *route) int { return b.askedAt.Compare(a.askedAt) })
	for _, e := range silent[:min(len(silent), limit)] {
		ids = append(ids, e.node.Peer.ID)
	}
	return ids
}
