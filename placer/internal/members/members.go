// Package members answers the questions about ring members that ranking, reading, repair and
// migration all ask.
package members

import (
	"context"
	"slices"
	"time"

	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// ProbeTimeout is how long a node has to answer a question about itself.
const ProbeTimeout = 1500 * time.Millisecond

// InService reports whether a node may be given a copy.
func InService(m ring.Member) bool { return !m.Lost && !m.Leaving }

// Contains reports whether the node with this identifier is in the list.
func Contains(list []ring.Member, id ring.ID) bool {
	return slices.ContainsFunc(list, func(m ring.Member) bool { return m.Peer.ID == id })
}

// Filter returns the members to keep, in a new slice.
func Filter(list []ring.Member, keep func(ring.Member) bool) []ring.Member {
	return slices.DeleteFunc(slices.Clone(list), func(m ring.Member) bool { return !keep(m) })
}

// Alive returns the members that the ring has not found lost.
func Alive(list []ring.Member) []ring.Member {
	return Filter(list, func(m ring.Member) bool { return !m.Lost })
}

// IDs returns the members' identifiers, in order.
func IDs(list []ring.Member) (ids []ring.ID) {
	for _, m := range list {
		ids = append(ids, m.Peer.ID)
	}
	return ids
}

// Nodes returns what the members advertise about themselves, in order.
func Nodes(list []ring.Member) (nodes []ring.Node) {
	for _, m := range list {
		nodes = append(nodes, m.Node)
	}
	return nodes
}

// CountInZone counts the others that are in a node's zone. A node with no zone shares it with
// nobody.
func CountInZone(n ring.Node, others []ring.Node) (count int) {
	for _, other := range others {
		if zone := n.Metrics.Profile.Zone; zone != "" && zone == other.Metrics.Profile.Zone {
			count++
		}
	}
	return count
}

// Holders returns all the holders of a record, which may be nil, from the route table alone. A
// holder that is not in the table is returned as lost.
func Holders(r *ring.Ring, record *pointers.Record) (holders []ring.Member) {
	if record == nil {
		return nil
	}
	for _, id := range record.Holders {
		m, known := r.Member(id)
		m.Peer.ID, m.Lost = id, m.Lost || !known
		holders = append(holders, m)
	}
	return holders
}

// Locate returns the nodes with these identifiers, and looks up those that are not in the route
// table. It leaves out the nodes that it cannot find, and those that have left the ring for good.
func Locate(ctx context.Context, r *ring.Ring, ids []ring.ID) (found []ring.Member) {
	for _, id := range ids {
		m, known := r.Member(id)
		if !known {
			var err error
			m, err = r.Find(ctx, id[:])
			known = err == nil
		}
		if known && !m.Gone {
			found = append(found, m)
		}
	}
	return found
}

// Refresh asks nodes for their current metrics: all of them, or only those whose metrics are
// old. A node that does not answer is returned as it was.
func Refresh(ctx context.Context, r *ring.Ring, list []ring.Member, all bool) []ring.Member {
	if len(list) == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, ProbeTimeout)
	defer cancel()
	return tasks.Map(list, len(list), func(m ring.Member) ring.Member {
		if m.Fresh && !all {
			return m
		}
		if now, err := r.Probe(ctx, m.Peer); err == nil {
			return now
		}
		return m
	})
}
