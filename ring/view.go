package ring

import (
	"fmt"
	"slices"
	"time"

	"github.com/michord/michord/internal/wire"
)

// View is one node's links, from which [Inconsistencies] judges the whole ring.
type View struct {
	Self        Node        `cbor:"1,keyasint"`
	Successors  []wire.Peer `cbor:"2,keyasint"`
	Predecessor *ID         `cbor:"3,keyasint"`
	// Routes is a digest of the live nodes in its route table, or zero if they
	// do not all fit.
	Routes uint64 `cbor:"4,keyasint"`
}

// View returns this node's links.
func (r *Ring) View() View {
	self := r.Self().Node
	r.mu.RLock()
	defer r.mu.RUnlock()
	v := View{Self: self, Successors: r.peers(r.successors), Predecessor: r.predecessor}
	if r.complete() {
		v.Routes = r.digest() ^ r.routes.goneDigest
	}
	return v
}

// RoutesDigest is the View.Routes of a node that takes just these nodes for alive, in
// these incarnations.
func RoutesDigest(views []View) (routes uint64) {
	for _, v := range views {
		routes ^= fingerprint(v.Self)
	}
	return routes
}

// Inconsistencies says how the views of all the live nodes fall short of a closed ring, in
// which each knows its true predecessor, its true successors and every route.
func Inconsistencies(views []View) (gaps []string) {
	views = slices.SortedFunc(slices.Values(views), func(a, b View) int { return compare(a.Self.Peer.ID, b.Self.Peer.ID) })
	n, routes := len(views), RoutesDigest(views)
	for i, v := range views {
		linked := len(v.Successors) == min(successorCount, n-1)
		for j, s := range v.Successors {
			linked = linked && s.ID == views[(i+1+j)%n].Self.Peer.ID
		}
		switch before := views[(i+n-1)%n].Self; {
		case !linked:
			gaps = append(gaps, fmt.Sprintf("%s has not found its successors yet", v.Self.Name))
		case n > 1 && (v.Predecessor == nil || *v.Predecessor != before.Peer.ID):
			gaps = append(gaps, fmt.Sprintf("%s has not found its predecessor, %s, yet", v.Self.Name, before.Name))
		case v.Routes != 0 && v.Routes != routes:
			gaps = append(gaps, fmt.Sprintf("%s has not heard of every change to the ring yet", v.Self.Name))
		}
	}
	return gaps
}

// Link is a node in this one's window, and why it is there.
type Link struct {
	Node Node `cbor:"1,keyasint"`
	Lost bool `cbor:"2,keyasint,omitempty"`
	// RTT is nil unless this node has measured it.
	RTT *time.Duration `cbor:"3,keyasint,omitempty"`
	// Successor is its place in the successor list, from 1, or else 0.
	Successor int `cbor:"4,keyasint,omitempty"`
	// Powers has each p for which it is the finger at 2^p.
	Powers []int `cbor:"5,keyasint,omitempty"`
}

// Links returns this node's successors and fingers, lost ones too, clockwise.
func (r *Ring) Links() (links []Link) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	window := r.windowIDs()
	for e := range r.routes.clockwise(r.self.ID) {
		id := e.node.Peer.ID
		if !slices.Contains(window, id) {
			continue
		}
		m := e.member()
		link := Link{Node: m.Node, Lost: m.Lost, Successor: slices.Index(r.successors, id) + 1}
		if m.Measured {
			link.RTT = &m.RTT
		}
		for i, f := range r.fingers {
			if f.set && f.node == id {
				link.Powers = append(link.Powers, idBits-1-i)
			}
		}
		// The table stops short of the fingers that are the first successor.
		if link.Successor == 1 && len(r.fingers) < idBits {
			link.Powers = append(link.Powers, idBits-1-len(r.fingers))
		}
		links = append(links, link)
	}
	return links
}
