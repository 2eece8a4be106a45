package node

import (
	"maps"
	"slices"
	"strings"

	"github.com/dustin/go-humanize/english"

	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// safety tells which nodes the ring cannot do without.
//
// Each arc's leader counts the objects that have one copy left, but it goes by what it last
// heard of their holders. So a node is safe to stop only if the counts cover the whole ring,
// and agree with the poll that has just been made.
type safety struct {
	// arcs counts, for each node, the arcs that would lose their quorum without it.
	arcs map[ring.ID]int
	// soleCopies counts, for each node, the objects of which it has the only copy.
	soleCopies map[ring.ID]int
	// uncertainty, if set, says why the counts prove no node safe.
	uncertainty string
	// unreliable has the nodes whose copies are counted although they may not be readable.
	unreliable []unreliableHolder
}

type unreliableHolder struct {
	id  ring.ID
	why string
}

// assessSafety works out which nodes are safe to stop. It is given the members that are not
// gone, the reports of those that answered, and for each node the number of arcs that need it
// for their quorum.
func (n *Node) assessSafety(members []ring.Member, reports map[ring.ID]report, needed map[ring.ID]int, linkCut bool) safety {
	s := safety{arcs: maps.Clone(needed), soleCopies: map[ring.ID]int{}}
	// responsive has the replicas of the nodes whose disks answer.
	responsive, hung := map[ring.ID][]pointers.ReplicaStatus{}, false
	for _, m := range members {
		r, alive := reports[m.Peer.ID]
		if !alive {
			continue
		}
		for holder, count := range r.Copies.SoleCopies {
			s.soleCopies[holder] += count
		}
		usage := m.Metrics.Usage
		if usage.Stalled {
			hung = true
		} else {
			responsive[m.Peer.ID] = r.Replicas
		}
		switch {
		case usage.Stalled && usage.Objects > 0:
			s.unreliable = append(s.unreliable, unreliableHolder{m.Peer.ID, "the disk of " + m.Name + " hangs"})
		case r.Copies.Damaged > 0:
			s.unreliable = append(s.unreliable, unreliableHolder{m.Peer.ID, m.Name + " has damaged ones"})
		}
	}
	if hung { // a member that cannot write cannot vote
		for id, count := range n.pointers.Admin().Report(responsive).Needed {
			s.arcs[id] = max(s.arcs[id], count)
		}
	}
	switch {
	case linkCut:
		s.uncertainty = "keys that may depend on it while a link is cut"
	case !everyArcIsCounted(reports):
		s.uncertainty = "copies that cannot be counted until every arc is served"
	case !countsAreCurrent(members, reports):
		s.uncertainty = "copies that are still being counted"
	}
	return s
}

// neededFor says, for people, why a node is not safe to stop. It is empty if the node is safe.
// A node that did not answer is assessed too, since it may be serving behind a partition.
func (s safety) neededFor(id ring.ID) string {
	var reasons []string
	if count := s.arcs[id]; count > 0 {
		reasons = append(reasons, "the majority of "+english.Plural(count, "arc", ""))
	}
	other := slices.IndexFunc(s.unreliable, func(h unreliableHolder) bool { return h.id != id })
	switch {
	case s.soleCopies[id] > 0:
		reasons = append(reasons, "the only copy of "+english.Plural(s.soleCopies[id], "object", ""))
	case s.uncertainty != "":
		reasons = append(reasons, s.uncertainty)
	case other >= 0:
		reasons = append(reasons, "copies that may be the only sound ones while "+s.unreliable[other].why)
	}
	return strings.Join(reasons, " and ")
}

// countedSpans returns the arcs whose objects a report counts. One that is being
// handed over is frozen, and its leader counts nothing.
func (r report) countedSpans() (spans []ring.Span) {
	for _, replica := range r.Replicas {
		if replica.Leading && !replica.Arc.Frozen {
			spans = append(spans, replica.Arc.Span)
		}
	}
	return spans
}

// everyArcIsCounted reports whether the arcs that the reports count cover the whole ring. They
// do if each ends where another starts.
func everyArcIsCounted(reports map[ring.ID]report) bool {
	starts := map[ring.ID]bool{}
	var ends []ring.ID
	for _, r := range reports {
		for _, span := range r.countedSpans() {
			starts[span.Start], ends = true, append(ends, span.End)
		}
	}
	return len(ends) > 0 && !slices.ContainsFunc(ends, func(end ring.ID) bool { return !starts[end] })
}

// countsAreCurrent reports whether each leader's counts are up to date. They must agree with
// its route table, and the nodes that the table has as alive must be just those that answered,
// in their present incarnations.
func countsAreCurrent(members []ring.Member, reports map[ring.ID]report) bool {
	var views []ring.View
	allUpSinceStart := true
	for _, m := range members {
		r, alive := reports[m.Peer.ID]
		allUpSinceStart = allUpSinceStart && alive && !m.Metrics.Restarted
		if alive {
			views = append(views, r.View)
		}
	}
	answered := ring.RoutesDigest(views)
	for _, r := range reports {
		switch {
		case r.Copies.Outdated:
			return false
		case !r.hasAllFields() && len(r.Copies.Problems) > 0:
			// A node of feature level 1 does not tell damaged or missing copies from its other problems.
			return false
		case len(r.countedSpans()) == 0:
		case r.View.Routes == 0 && !allUpSinceStart:
			// Its route table does not hold the whole ring, so it may not have heard of a failure.
			return false
		case r.View.Routes != 0 && r.View.Routes != answered:
			return false
		}
	}
	return true
}
