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
	"github.com/michord/michord/internal/env/build"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/placer"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

var reportCall = wire.Call[reportRequest, report]{Name: "node.report"}

const (
	reportPatience = 2 * time.Second
	reportFanOut   = 64
	// maxProblems keeps the status of a large ring readable.
	maxProblems = 50
)

type reportRequest struct {
	// Of, if set, asks for that node's report in place of the receiver's. Only a node
	// whose own report is current knows the field.
	Of *wire.Peer `cbor:"1,keyasint,omitempty"`
}

// report is one node's part of the ring's status.
type report struct {
	View    ring.View                `cbor:"1,keyasint"`
	Seats   []pointers.ReplicaStatus `cbor:"2,keyasint,omitempty"`
	Copies  placer.Health            `cbor:"3,keyasint"`
	Version string                   `cbor:"4,keyasint,omitempty"`
	// Unanswered has some nodes that it may be unable to reach.
	Unanswered []ring.ID `cbor:"10,keyasint,omitempty"`
	// DiskFree is the room for bodies on its disk, whatever its capacity.
	DiskFree int64 `cbor:"11,keyasint,omitempty"`
}

// current reports whether r has all the fields. A node of level 1 sends the first three.
func (r report) current() bool { return r.Version != "" }

func (n *Node) serveReport(ctx context.Context, _ ring.ID, req reportRequest) (report, error) {
	if req.Of != nil {
		return n.relayReport(ctx, *req.Of)
	}
	// The view comes first, so that the counts of copies are no older than it is.
	return report{
		View: n.ring.View(), Seats: n.pointers.Replicas(), Copies: n.placer.Health(), Version: build.Version(),
		Unanswered: n.ring.Unanswered(maxUnanswered), DiskFree: n.db.Free(),
	}, nil
}

func (n *Node) askReport(ctx context.Context, peer wire.Peer, req reportRequest, patience time.Duration) (report, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return reportCall.Do(ctx, n.endpoint, peer, req)
}

// poll asks every node that is not lost, and any that those know of.
func (n *Node) poll(ctx context.Context) (known map[ring.ID]ring.Member, reports map[ring.ID]report) {
	known, reports = map[ring.ID]ring.Member{}, map[ring.ID]report{}
	var ask []wire.Peer
	for m := range n.ring.Clockwise(ring.ID{}) {
		if known[m.Peer.ID] = m; !m.Lost {
			ask = append(ask, m.Peer)
		}
	}
	for len(ask) > 0 {
		answers := tasks.Map(ask, reportFanOut, func(peer wire.Peer) *report {
			if r, err := n.askReport(ctx, peer, reportRequest{}, reportPatience); err == nil {
				return &r
			}
			return nil
		})
		ask = nil
		for _, r := range answers {
			if r == nil {
				continue
			}
			reports[r.View.Self.Peer.ID], known[r.View.Self.Peer.ID] = *r, ring.Member{Node: r.View.Self}
			for _, peer := range r.View.Successors {
				if _, met := known[peer.ID]; !met {
					known[peer.ID] = ring.Member{Node: ring.Node{Peer: peer, Name: peer.ID.Short()}}
					ask = append(ask, peer)
				}
			}
		}
	}
	return known, reports
}

// Status asks every node how it is. It answers for an unhealthy ring too.
func (n *Node) Status(ctx context.Context) (michord.Status, error) {
	if err := n.running(); err != nil {
		return michord.Status{}, err
	}
	known, reports := n.poll(ctx)
	cuts := n.cutLinks(ctx, known, reports, n.pollIndirectly(ctx, known, reports))
	if err := ctx.Err(); err != nil {
		return michord.Status{}, michord.ErrUnavailable.Errorf("ask the nodes for their status: %w", err)
	}
	s := michord.Status{Problems: []string{}, Warnings: []string{}}
	var views []ring.View
	var copies, copyWarnings []string
	var members []ring.Member
	addresses := map[string]string{}
	seats := map[ring.ID][]pointers.ReplicaStatus{}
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
			views, seats[m.Peer.ID] = append(views, r.View), r.Seats
			problems, warnings := diskTrouble(r)
			s.Problems, s.Warnings = append(s.Problems, problems...), append(s.Warnings, warnings...)
			copies, copyWarnings = append(copies, r.Copies.Problems...), append(copyWarnings, r.Copies.Warnings...)
		case m.Lost && m.LostFor >= n.cfg.RepairAfter:
			s.Warnings = append(s.Warnings, fmt.Sprintf("%s has not answered for %v", m.Name, m.LostFor.Round(time.Second)))
		default:
			s.Problems = append(s.Problems, fmt.Sprintf("%s, at %s, does not answer", m.Name, cmp.Or(m.Peer.Addr, "an unknown address")))
		}
		members = append(members, m)
	}
	census := n.pointers.Admin().Report(seats)
	s.Arcs, s.Layout = len(census.Arcs), append([]michord.Arc{}, census.Arcs...)
	safety := n.judgeSafety(members, reports, census.Needed, len(cuts) > 0)
	for _, m := range members {
		r, alive := reports[m.Peer.ID]
		d := describe(m, alive)
		d.Version, d.NeededFor = r.Version, safety.neededFor(m.Peer.ID)
		d.SafeToStop = d.NeededFor == ""
		s.Nodes = append(s.Nodes, d)
	}
	if warning := fragility(len(views), len(census.Needed)); warning != "" {
		s.Warnings = slices.Insert(s.Warnings, 0, warning)
	}
	var gaps []string
	if len(cuts) == 0 { // a cut link keeps many nodes' views in flux, and none of those is at fault
		gaps = ring.Inconsistencies(views)
	}
	s.Problems = abridge(slices.Concat(cuts, s.Problems, gaps, census.Problems, copies))
	n.describeLevel(&s)
	s.Warnings = abridge(append(s.Warnings, copyWarnings...))
	s.Healthy = len(s.Problems) == 0
	return s, nil
}

func describe(m ring.Member, alive bool) michord.NodeStatus {
	r := m.Metrics
	tags := map[string]string{}
	maps.Copy(tags, r.Profile.Tags)
	return michord.NodeStatus{
		Name: m.Name, ID: m.Peer.ID.String(), Addr: m.Peer.Addr, Alive: alive, Zone: r.Profile.Zone, Tags: tags,
		Objects: r.Usage.Objects, Bytes: r.Usage.Bytes, Free: r.Usage.Free, Load: r.Load(), Uptime: r.Uptime, Leaving: m.Leaving,
		Reads: r.Answered,
	}
}

// diskTrouble says what is wrong with a node's disk: a problem if it hangs, and a
// warning if it is full. A node that has only reached its capacity has neither.
func diskTrouble(r report) (problems, warnings []string) {
	// scantRoom is what a disk that has been filled with bodies may have left.
	const scantRoom = 1 << 20
	name, usage, capacity := r.View.Self.Name, r.View.Self.Metrics.Usage, r.View.Self.Metrics.Profile.Policy.Capacity
	if usage.Stalled {
		problems = append(problems, fmt.Sprintf("the disk of %s hangs, so it can store nothing: check the disk, or stop the node", name))
	}
	scant := r.DiskFree < scantRoom
	if !r.current() { // its Free is the disk's only where the capacity leaves more
		scant = usage.Free < scantRoom && (capacity == 0 || capacity-usage.Bytes >= scantRoom)
	}
	switch {
	case usage.Full:
		warnings = append(warnings, fmt.Sprintf("the disk of %s is full, so it takes no bodies, and new keys in its arcs may be refused: free some room, or delete objects", name))
	case scant:
		warnings = append(warnings, fmt.Sprintf("the disk of %s has no room for more bodies: free some, delete objects, or add a node", name))
	}
	return problems, warnings
}

// fragility says what a ring cannot survive, given how many nodes are alive and
// how many of those some arc needs for its majority.
func fragility(alive, needed int) string {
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

func abridge(lines []string) []string {
	if len(lines) > maxProblems {
		return append(lines[:maxProblems], fmt.Sprintf("and %d more", len(lines)-maxProblems))
	}
	return append([]string{}, lines...)
}
