package node

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/dustin/go-humanize/english"

	"github.com/michord/michord"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// maxProblems bounds the problems, and the warnings, to keep the status of a large ring readable.
const maxProblems = 50

// Status asks every node how it is. It answers for an unhealthy ring too.
func (n *Node) Status(ctx context.Context) (michord.Status, error) {
	if err := n.checkRunning(); err != nil {
		return michord.Status{}, err
	}
	known, reports := n.poll(ctx)
	cuts := n.cutLinks(ctx, known, reports, n.pollIndirectly(ctx, known, reports))
	if err := ctx.Err(); err != nil {
		return michord.Status{}, michord.ErrUnavailable.Errorf("ask the nodes for their status: %w", err)
	}
	s := michord.Status{Problems: []string{}, Warnings: []string{}}
	var views []ring.View
	var copyProblems, copyWarnings []string
	var members []ring.Member
	addresses := map[string]string{}
	replicas := map[ring.ID][]pointers.ReplicaStatus{}
	for _, m := range slices.SortedFunc(maps.Values(known), func(a, b ring.Member) int { return slices.Compare(a.Peer.ID[:], b.Peer.ID[:]) }) {
		r, alive := reports[m.Peer.ID]
		switch {
		case m.Gone:
			continue
		case alive:
			if other, taken := addresses[m.Name]; taken { // they joined at the same moment
				s.Problems = append(s.Problems, fmt.Sprintf("the nodes at %s and %s are both named %s: restart one with another --name", other, m.Peer.Addr, m.Name))
			}
			addresses[m.Name] = m.Peer.Addr
			views, replicas[m.Peer.ID] = append(views, r.View), r.Replicas
			problems, warnings := diskProblems(r)
			s.Problems, s.Warnings = append(s.Problems, problems...), append(s.Warnings, warnings...)
			copyProblems, copyWarnings = append(copyProblems, r.Copies.Problems...), append(copyWarnings, r.Copies.Warnings...)
		case m.Lost && m.LostFor >= n.cfg.RepairAfter:
			s.Warnings = append(s.Warnings, fmt.Sprintf("%s has not answered for %v", m.Name, m.LostFor.Round(time.Second)))
		default:
			s.Problems = append(s.Problems, fmt.Sprintf("%s, at %s, does not answer", m.Name, cmp.Or(m.Peer.Addr, "an unknown address")))
		}
		members = append(members, m)
	}
	summary := n.pointers.Admin().Report(replicas)
	s.Arcs, s.Layout = len(summary.Arcs), append([]michord.Arc{}, summary.Arcs...)
	safety := n.assessSafety(members, reports, summary.Needed, len(cuts) > 0)
	for _, m := range members {
		r, alive := reports[m.Peer.ID]
		d := describeNode(m, alive)
		d.Version, d.NeededFor = r.Version, safety.neededFor(m.Peer.ID)
		d.SafeToStop = d.NeededFor == ""
		s.Nodes = append(s.Nodes, d)
	}
	if warning := toleranceWarning(len(views), len(summary.Needed)); warning != "" {
		s.Warnings = slices.Insert(s.Warnings, 0, warning)
	}
	var inconsistencies []string
	if len(cuts) == 0 { // a cut link keeps changing many nodes' views of the ring, and none of those nodes is at fault
		inconsistencies = ring.Inconsistencies(views)
	}
	s.Problems = abridge(slices.Concat(cuts, s.Problems, inconsistencies, summary.Problems, copyProblems))
	n.describeLevel(&s)
	s.Warnings = abridge(append(s.Warnings, copyWarnings...))
	s.Healthy = len(s.Problems) == 0
	return s, nil
}

func describeNode(m ring.Member, alive bool) michord.NodeStatus {
	r := m.Metrics
	tags := map[string]string{}
	maps.Copy(tags, r.Profile.Tags)
	return michord.NodeStatus{
		Name: m.Name, ID: m.Peer.ID.String(), Addr: m.Peer.Addr, Alive: alive, Zone: r.Profile.Zone, Tags: tags,
		Objects: r.Usage.Objects, Bytes: r.Usage.Bytes, Free: r.Usage.Free, Load: r.Load(), Uptime: r.Uptime, Leaving: m.Leaving,
		Reads: r.Answered,
	}
}

// diskProblems says what is wrong with a node's disk: a problem if it hangs, and a warning if
// it is full. A node that has only reached its capacity has neither.
func diskProblems(r report) (problems, warnings []string) {
	// minRoom is more than a disk that has been filled with bodies has left.
	const minRoom = 1 << 20
	name, usage, capacity := r.View.Self.Name, r.View.Self.Metrics.Usage, r.View.Self.Metrics.Profile.Policy.Capacity
	if usage.Stalled {
		problems = append(problems, fmt.Sprintf("the disk of %s hangs, so it can store nothing: check the disk, or stop the node", name))
	}
	almostFull := r.DiskFree < minRoom
	if !r.hasAllFields() { // it sent no DiskFree, and its Free is the disk's only if its capacity leaves more
		almostFull = usage.Free < minRoom && (capacity == 0 || capacity-usage.Bytes >= minRoom)
	}
	switch {
	case usage.Full:
		warnings = append(warnings, fmt.Sprintf("the disk of %s is full, so it takes no bodies, and new keys in its arcs may be refused: free some room, or delete objects", name))
	case almostFull:
		warnings = append(warnings, fmt.Sprintf("the disk of %s has no room for more bodies: free some, delete objects, or add a node", name))
	}
	return problems, warnings
}

// toleranceWarning says which failures a ring cannot survive, given how many nodes are alive
// and how many of those some arc needs for its quorum.
func toleranceWarning(alive, needed int) string {
	switch {
	case needed == 0:
		return ""
	case alive == 1:
		return "with one node, nothing is served while it is stopped, and nothing survives the loss of its disk"
	case alive == 2:
		return "with two nodes, only stale reads go on while either is stopped: it takes three to survive that"
	}
	return fmt.Sprintf("some arc would lose its majority if any of %s stopped", english.Plural(needed, "node", ""))
}

// abridge returns the first maxProblems lines and a count of the rest. The result is never
// nil.
func abridge(lines []string) []string {
	if len(lines) > maxProblems {
		return append(lines[:maxProblems], fmt.Sprintf("and %d more", len(lines)-maxProblems))
	}
	return append([]string{}, lines...)
}
