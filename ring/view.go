package ring

import (
	"fmt"
	"slices"
	"time"

	"github.com/michord/michord/internal/wire"
)

// View is one node's neighbours and a summary of its route table. [Inconsistencies] compares
// the views of all the nodes. It is plumbing for package node, which gets each from
// [Ring.View].
type View struct {
	Self        Node        `cbor:"1,keyasint"`
	Successors  []wire.Peer `cbor:"2,keyasint"`
	Predecessor *ID         `cbor:"3,keyasint"`
	// Routes is a digest of the live nodes in the route table, or zero if the table is full.
	Routes uint64 `cbor:"4,keyasint"`
}

// View returns this node's view of the ring.
func (r *Ring) View() View {
	self := r.Self().Node
	r.mu.RLock()
	defer r.mu.RUnlock()
	v := View{Self: self, Successors: r.routes.peers(r.successors), Predecessor: r.predecessor}
	if r.complete() {
		v.Routes = r.digest() ^ r.routes.goneDigest
	}
	return v
}

// RoutesDigest returns the View.Routes of a node that believes exactly the nodes of these
// views to be alive, in the same incarnations. It is plumbing for package node.
func RoutesDigest(views []View) (routes uint64) {
	for _, v := range views {
		routes ^= fingerprint(v.Self)
	}
	return routes
}

// Inconsistencies takes the views of all the live nodes, and returns a message for each node
// that has not converged. A node has converged when it knows its true successors, its true
// predecessor and every route. It is plumbing for package node.
func Inconsistencies(views []View) (problems []string) {
	views = slices.SortedFunc(slices.Values(views), func(a, b View) int { return compare(a.Self.Peer.ID, b.Self.Peer.ID) })
	n, routes := len(views), RoutesDigest(views)
	for i, v := range views {
		successorsRight := len(v.Successors) == min(successorCount, n-1)
		for j, s := range v.Successors {
			successorsRight = successorsRight && s.ID == views[(i+1+j)%n].Self.Peer.ID
		}
		switch before := views[(i+n-1)%n].Self; {
		case !successorsRight:
			problems = append(problems, fmt.Sprintf("%s has not found its successors yet", v.Self.Name))
		case n > 1 && (v.Predecessor == nil || *v.Predecessor != before.Peer.ID):
			problems = append(problems, fmt.Sprintf("%s has not found its predecessor, %s, yet", v.Self.Name, before.Name))
		case v.Routes != 0 && v.Routes != routes:
			problems = append(problems, fmt.Sprintf("%s has not heard of every change to the ring yet", v.Self.Name))
		}
	}
	return problems
}

// Link is a node in this node's window, and the reasons why it is there. It is plumbing for
// package node.
type Link struct {
	Node Node `cbor:"1,keyasint"`
	Lost bool `cbor:"2,keyasint,omitempty"`
	// RTT is nil unless this node has measured it.
	RTT *time.Duration `cbor:"3,keyasint,omitempty"`
	// Successor is the node's position in the successor list, counted from 1, or 0 if it is not in
	// the list.
	Successor int `cbor:"4,keyasint,omitempty"`
	// Powers has each p for which the node is the finger at a distance of 2^p.
	Powers []int `cbor:"5,keyasint,omitempty"`
}

// Links returns this node's successors and fingers in clockwise order, lost ones included.
func (r *Ring) Links() (links []Link) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	window := r.windowIDs()
	for e := range r.routes.clockwise(r.self) {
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
		// The finger table leaves out the fingers that are the first successor. List the farthest.
		if link.Successor == 1 && len(r.fingers) < idBits {
			link.Powers = append(link.Powers, idBits-1-len(r.fingers))
		}
		links = append(links, link)
	}
	return links
}
