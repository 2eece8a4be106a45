package placer

import (
	"slices"

	"github.com/michord/michord/ring"
)

func among(nodes []ring.Member, id ring.ID) bool {
	return slices.ContainsFunc(nodes, func(m ring.Member) bool { return m.Peer.ID == id })
}

func nodesOf(members []ring.Member) (list []ring.Node) {
	for _, m := range members {
		list = append(list, m.Node)
	}
	return list
}

func memberIDs(members []ring.Member) (list []ring.ID) {
	for _, m := range members {
		list = append(list, m.Peer.ID)
	}
	return list
}

func ids(holders []choice) (list []ring.ID) {
	for _, c := range holders {
		list = append(list, c.id())
	}
	return list
}

func chosenNodes(holders []choice) (list []ring.Node) {
	for _, c := range holders {
		list = append(list, c.Node)
	}
	return list
}

func answering(holders []ring.Member) []ring.Member {
	return filter(holders, func(m ring.Member) bool { return !m.Lost })
}

// filter returns the items to keep, in a new slice.
func filter[T any](items []T, keep func(T) bool) []T {
	return slices.DeleteFunc(slices.Clone(items), func(item T) bool { return !keep(item) })
}
