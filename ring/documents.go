package ring

import "github.com/michord/michord/internal/wire"

// documentGossip lets a node find out that a peer has newer documents, such as the ring's rules,
// by a number that every heartbeat carries.
type documentGossip struct {
	version func() uint64
	behind  func(wire.Peer)
}

// CarryDocuments makes each heartbeat carry the number that version returns, and calls behind with
// any peer whose number is higher. Neither may block, or call the Ring. Call it before the
// endpoint starts. It is plumbing for package node.
func (r *Ring) CarryDocuments(version func() uint64, behind func(wire.Peer)) {
	r.documents = documentGossip{version, behind}
}

func (g documentGossip) outgoing() uint64 {
	if g.version == nil {
		return 0
	}
	return g.version()
}

func (g documentGossip) receive(h heartbeat) {
	if g.behind != nil && h.Documents > g.version() {
		g.behind(h.From.Peer)
	}
}
