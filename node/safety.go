package node

import (
	"maps"
	"slices"
	"strings"

	"github.com/dustin/go-humanize/english"

	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// safety tells which nodes the ring cannot do without. Each arc's leader counts the
// objects that have one copy left, but by what it last heard of their holders. So a node
// is safe to stop only if the counts cover the whole ring, and agree with this very poll.
type safety struct {
	// arcs counts, for a node, the arcs that would lose their majority without it, and
	// sole the objects of which it has the only copy.
	arcs, sole map[ring.ID]int
	// doubt, if set, says why the counts prove no node safe.
	doubt string
	// unsound has the nodes whose copies are counted and may not be readable.
	unsound []unsoundHolder
}

type unsoundHolder struct {
	id  ring.ID
	why string
}

// judgeSafety is given the members that are not gone, the reports of those that
// answered, and Census.Needed of those reports.
func (n *Node) judgeSafety(members []ring.Member, reports map[ring.ID]report, needed map[ring.ID]int, linkCut bool) safety {
	s := safety{arcs: maps.Clone(needed), sole: map[ring.ID]int{}}
	// working has the seats of the nodes whose disks answer.
	working, hung := map[ring.ID][]pointers.ReplicaStatus{}, false
	for _, m := range members {
		r, alive := reports[m.Peer.ID]
		if !alive {
			continue
		}
		for holder, count := range r.Copies.SoleCopies {
			s.sole[holder] += count
		}
		usage := m.Metrics.Usage
		if hung = hung || usage.Stalled; !usage.Stalled {
			working[m.Peer.ID] = r.Seats
		}
		switch {
		case usage.Stalled && usage.Objects > 0:
			s.unsound = append(s.unsound, unsoundHolder{m.Peer.ID, "the disk of " + m.Name + " hangs"})
		case r.Copies.Damaged > 0:
			s.unsound = append(s.unsound, unsoundHolder{m.Peer.ID, m.Name + " has damaged ones"})
		}
	}
	if hung { // a member that cannot write cannot vote
		for id, count := range n.pointers.Admin().Report(working).Needed {
			s.arcs[id] = max(s.arcs[id], count)
		}
	}
	switch {
	case linkCut:
		s.doubt = "keys that may depend on it while a link is cut"
	case !everyArcIsCounted(reports):
		s.doubt = "copies that cannot be counted until every arc is served"
	case !countsAreCurrent(members, reports):
		s.doubt = "copies that are still being counted"
	}
	return s
}

// neededFor says, for people, why a node is not safe to stop. It is empty if the node
// is. One that did not answer is judged too, since it may be serving behind a partition.
func (s safety) neededFor(id ring.ID) string {
	var reasons []string
	if count := s.arcs[id]; count > 0 {
		reasons = append(reasons, "the majority of "+english.Plural(count, "arc", ""))
	}
	other := slices.IndexFunc(s.unsound, func(h unsoundHolder) bool { return h.id != id })
	switch {
	case s.sole[id] > 0:
		reasons = append(reasons, "the only copy of "+english.Plural(s.sole[id], "object", ""))
	case s.doubt != "":
		reasons = append(reasons, s.doubt)
	case other >= 0:
		reasons = append(reasons, "copies that may be the only sound ones while "+s.unsound[other].why)
	}
	return strings.Join(reasons, " and ")
}

// countedSpans returns the arcs whose objects a report counts. One that is being
// handed over is frozen, and its leader counts nothing.
func (r report) countedSpans() (spans []ring.Span) {
	for _, seat := range r.Seats {
		if seat.Leading && !seat.Arc.Frozen {
			spans = append(spans, seat.Arc.Span)
		}
	}
	return spans
}

// everyArcIsCounted rests on this: arcs of which each ends where another starts go all
// the way round.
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

// countsAreCurrent reports whether each leader's counts agree with its route table, and
// that table has as alive just the nodes that answered, in their present incarnations.
func countsAreCurrent(members []ring.Member, reports map[ring.ID]report) bool {
	var views []ring.View
	undisturbed := true
	for _, m := range members {
		r, alive := reports[m.Peer.ID]
		if undisturbed = undisturbed && alive && !m.Metrics.Restarted; alive {
			views = append(views, r.View)
		}
	}
	answered := ring.RoutesDigest(views)
	for _, r := range reports {
		switch {
		case r.Copies.Outdated:
			return false
		case !r.current() && len(r.Copies.Problems) > 0:
			// It does not tell damaged or missing copies from its other problems.
			return false
		case len(r.countedSpans()) == 0:
		case r.View.Routes == 0 && !undisturbed:
			// Its table does not hold the whole ring, so it may not have heard.
			return false
		case r.View.Routes != 0 && r.View.Routes != answered:
			return false
		}
	}
	return true
}
