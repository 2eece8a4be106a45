package pointers

import (
	"bytes"
	"slices"

	"github.com/michord/michord/pointers/internal/plan"
	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/ring"
)

// Node is a node of a ring, as far as the choice of an arc's members depends on it.
type Node struct {
	// ID is the node's identifier, which michord status shows.
	ID ring.ID
	// Zone is the node's failure domain, or empty if it has none.
	Zone string
}

// Members returns the nodes that keep a key's pointer in a settled ring of the given nodes,
// which was created with that number of replicas. The first is the key's successor, which leads
// the arc. The others are the next nodes clockwise, passing over a node whose zone already has a
// member for as long as other zones remain.
//
// It returns fewer members if there are fewer nodes, and none if replicas is below one. Of
// nodes with the same identifier, only the first counts.
func Members(key string, nodes []Node, replicas int) []Node {
	if replicas < 1 {
		return nil
	}
	compare := func(n Node, id ring.ID) int { return bytes.Compare(n.ID[:], id[:]) }
	sorted := slices.SortedStableFunc(slices.Values(nodes), func(a, b Node) int { return compare(a, b.ID) })
	sorted = slices.CompactFunc(sorted, func(a, b Node) bool { return a.ID == b.ID })
	successor, _ := slices.BinarySearchFunc(sorted, ring.KeyID(key), compare)

	clockwise := make([]ring.Member, len(sorted))
	for i := range clockwise {
		n := sorted[(successor+i)%len(sorted)]
		clockwise[i].Peer.ID, clockwise[i].Metrics.Profile.Zone = n.ID, n.Zone
	}
	var members []Node
	for _, m := range plan.IdealMembers(slices.Values(clockwise), state.Arc{}, replicas, 0) {
		members = append(members, Node{ID: m.Peer.ID, Zone: m.Metrics.Profile.Zone})
	}
	return members
}
