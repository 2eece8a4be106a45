package pointers

import (
	"fmt"
	"slices"

	"github.com/michord/michord"
	"github.com/michord/michord/pointers/internal/plan"
	"github.com/michord/michord/pointers/internal/raftlog"
	"github.com/michord/michord/ring"
)

// Replicas returns the status of each replica on this node.
func (h *Host) Replicas() (replicas []ReplicaStatus) {
	rewind := h.cfg.Ring.Rewound()
	for _, r := range h.replicas.all() {
		r.mu.RLock()
		status := ReplicaStatus{
			Arc: r.machine.Arc, Number: r.number, Leading: r.role.leading, Problem: r.role.problem, Last: r.log.Last(), Term: r.role.knownTerm,
			Abstains: r.behind(rewind) || r.quarantined(), Damaged: r.health.damage != raftlog.Undamaged, Applied: r.applied.Index, Compacted: r.log.Compacted.Index,
		}
		if r.role.disputed != nil && status.Problem == "" {
			status.Problem = fmt.Sprintf("has members whose pointers differ, within %d keys of %.100q, and no majority to say which is right", compareRows, *r.role.disputed)
		}
		replicas = append(replicas, status)
		r.mu.RUnlock()
	}
	return replicas
}

// Report is the state of all the arcs of a ring. It is plumbing for package node.
type Report struct {
	Arcs     []michord.Arc
	Problems []string
	// Needed counts, for each node, the arcs that would lose their quorum without it.
	Needed map[ring.ID]int
}

// Report assesses the arcs from the replicas of every live node.
func (ad *Admin) Report(replicas map[ring.ID][]ReplicaStatus) Report {
	groups := plan.Summarize(replicas)
	c := Report{Needed: map[ring.ID]int{}}
	var spans []ring.Span
	for _, g := range groups {
		spans = append(spans, g.Arc.Span)
		problem := "has no leader, which takes a majority of " + ad.nodes.names(g.Arc.Voters())
		described := michord.Arc{Start: g.Arc.Span.Start.String(), End: g.Arc.Span.End.String()}
		var able []ring.ID
		for _, m := range g.Arc.Voters() {
			name := ad.cfg.Ring.Name(m.Peer.ID)
			described.Members = append(described.Members, name)
			i := slices.IndexFunc(replicas[m.Peer.ID], func(s ReplicaStatus) bool { return s.Arc.Group == g.Arc.Group && s.Number == m.Number })
			if i < 0 || replicas[m.Peer.ID][i].Abstains {
				continue
			}
			if able = append(able, m.Peer.ID); replicas[m.Peer.ID][i].Leading {
				described.Leader, problem = name, ad.problemOf(replicas[m.Peer.ID][i], replicas)
			}
		}
		switch {
		case g.BeyondRepair(ad.cfg.Ring.Gone):
			problem = plan.ProblemBeyondRepair
		case len(g.Damaged) > 0:
			problem = "is damaged on " + ad.nodes.names(g.Damaged) + ", and is to be rebuilt there from a sound member"
		}
		described.Problem = problem
		c.Arcs = append(c.Arcs, described)
		if problem != "" {
			c.Problems = append(c.Problems, ad.nodes.arcName(g.Arc.Span)+" "+problem)
		}
		if 2*(len(able)-1) <= len(g.Arc.Voters()) {
			for _, id := range able {
				c.Needed[id]++
			}
		}
	}
	if len(spans) == 0 {
		c.Problems = append(c.Problems, "no node that answers is a member of any arc")
	}
	for _, id := range uncovered(spans) {
		c.Problems = append(c.Problems, "no node that answers is a member of the arc of "+ad.cfg.Ring.Name(ad.nodes.arcEnd(id)))
	}
	return c
}

// problemOf returns what is not ideal about an arc that has a leader. It does not rely on the
// leader's own report, since the leader may not have heard yet of a node that has just joined
// or failed.
func (ad *Admin) problemOf(led ReplicaStatus, replicas map[ring.ID][]ReplicaStatus) string {
	if led.Problem != "" {
		return led.Problem
	}
	for _, m := range led.Arc.Members {
		n, _ := ad.cfg.Ring.Member(m.Peer.ID)
		theirs, alive := replicas[m.Peer.ID]
		switch {
		case !alive && (!n.Lost || n.LostFor < ad.cfg.RepairAfter):
			return "misses its member " + ad.cfg.Ring.Name(m.Peer.ID)
		case alive && !slices.ContainsFunc(theirs, func(s ReplicaStatus) bool {
			return s.Arc.Group == led.Arc.Group && s.Number == m.Number && !s.Abstains
		}):
			return "is copying itself to " + ad.cfg.Ring.Name(m.Peer.ID)
		}
	}
	if at, ok := plan.SplitPoint(ad.cfg.Ring.Clockwise(ring.Next(led.Arc.Span.Start)), led.Arc.Span); ok {
		return "is to be split at " + ad.cfg.Ring.Name(at)
	}
	if end, _ := ad.cfg.Ring.Member(led.Arc.Span.End); plan.OrphansArc(end, ad.cfg.RepairAfter) {
		return "is being handed over to the next arc"
	}
	for _, n := range plan.IdealMembers(ad.cfg.Ring.Clockwise(led.Arc.Span.End), led.Arc, ad.nodes.replicaCount(), ad.cfg.RepairAfter) {
		if _, isMember := led.Arc.MemberOn(n.Peer.ID); !isMember {
			return "is adding " + n.Name
		}
	}
	return ""
}
