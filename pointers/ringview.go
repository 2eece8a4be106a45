package pointers

import (
	"fmt"

	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/ring"
)

// ringView answers questions about other nodes from what this node knows of the ring. Its
// answers are hints, which may be out of date.
type ringView struct {
	ring *ring.Ring
	self ring.ID
}

func (v ringView) names(members []state.Member) (list string) {
	for i, m := range members {
		if i > 0 {
			list += ", "
		}
		list += v.ring.Name(m.Peer.ID)
	}
	return list
}

// arcName names an arc in messages, as status does.
func (v ringView) arcName(span ring.Span) string {
	return fmt.Sprintf("the arc of %s", v.ring.Name(span.End))
}

// successorName returns the name of an identifier's live successor. It is exact on a member of
// that arc, since a node knows its own neighbourhood.
func (v ringView) successorName(id ring.ID) string {
	for m := range v.ring.Clockwise(id) {
		if !m.Lost {
			return m.Name
		}
	}
	return ""
}

func (v ringView) lost(id ring.ID) bool {
	m, known := v.ring.Member(id)
	return known && m.Lost
}

func (v ringView) leaving(id ring.ID) bool {
	m, _ := v.ring.Member(id)
	return m.Leaving
}

// address returns a peer with the latest address that the ring knows for it.
func (v ringView) address(p wire.Peer) wire.Peer { return v.ring.Locate(p) }

// arcEnd guesses the node at which an identifier's arc ends.
func (v ringView) arcEnd(id ring.ID) ring.ID {
	for m := range v.ring.Clockwise(id) {
		return m.Peer.ID
	}
	return v.self
}

// nextLiveNode returns the node that will lead an identifier's arc once all the leaving and
// lost nodes have handed theirs over, if there is one.
func (v ringView) nextLiveNode(id ring.ID) []wire.Peer {
	for m := range v.ring.Clockwise(id) {
		if !m.Lost && !m.Leaving {
			return []wire.Peer{m.Peer}
		}
	}
	return nil
}

func (v ringView) replicaCount() int {
	charter, _ := v.ring.Params()
	return charter.Replicas
}

// hasHeardFrom reports whether this node has exchanged state with another directly since it
// started.
func (v ringView) hasHeardFrom(node ring.ID) bool {
	m, _ := v.ring.Member(node)
	return m.Measured
}

// arcEnds returns the identifiers of up to limit nodes, clockwise from this one. Each is
// probably the end of an arc.
func (v ringView) arcEnds(limit int) (ends []ring.ID) {
	for m := range v.ring.Clockwise(v.self) {
		if len(ends) == limit {
			break
		}
		ends = append(ends, m.Peer.ID)
	}
	return ends
}
