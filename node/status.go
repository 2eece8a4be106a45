package node

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize/english"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/build"
	"github.com/michord/michord/internal/crew"
	"github.com/michord/michord/internal/placer"
	"github.com/michord/michord/internal/pointers"
	"github.com/michord/michord/internal/ring"
	"github.com/michord/michord/internal/wire"
)

var reportCall = wire.Call[struct{}, report]{Name: "node.report"}

const (
	reportPatience = 2 * time.Second
	reportFanOut   = 64
	// maxProblems keeps the status of a large ring readable.
	maxProblems = 50
)

// report is one node's part of the ring's status.
type report struct {
	View    ring.View        `cbor:"1,keyasint"`
	Seats   []pointers.Seat  `cbor:"2,keyasint,omitempty"`
	Copies  placer.Condition `cbor:"3,keyasint"`
	Version string           `cbor:"4,keyasint,omitempty"`
}

func (n *Node) serveReport(context.Context, ring.ID, struct{}) (report, error) {
	return report{View: n.ring.View(), Seats: n.pointers.Seats(), Copies: n.placer.Condition(), Version: build.Version()}, nil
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
		answers := crew.Map(ask, reportFanOut, func(peer wire.Peer) *report {
			ctx, cancel := context.WithTimeout(ctx, reportPatience)
			defer cancel()
			if r, err := reportCall.Do(ctx, n.endpoint, peer, struct{}{}); err == nil {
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
	if err := ctx.Err(); err != nil {
		return michord.Status{}, michord.ErrUnavailable.Errorf("ask the nodes for their status: %w", err)
	}
	s := michord.Status{Problems: []string{}, Warnings: []string{}}
	var views []ring.View
	var copies []string
	var members []ring.Member
	addresses := map[string]string{}
	sole, unsure := map[ring.ID]int{}, false
	seats := map[ring.ID][]pointers.Seat{}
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
			copies, s.Warnings = append(copies, r.Copies.Problems...), append(s.Warnings, r.Copies.Warnings...)
			for holder, count := range r.Copies.Sole {
				sole[holder] += count
			}
			unsure = unsure || r.Copies.Unsure
		case m.Lost && m.LostFor >= n.cfg.RepairAfter:
			s.Warnings = append(s.Warnings, fmt.Sprintf("%s has not answered for %v", m.Name, m.LostFor.Round(time.Second)))
		default:
			s.Problems = append(s.Problems, fmt.Sprintf("%s, at %s, does not answer", m.Name, cmp.Or(m.Peer.Addr, "an unknown address")))
		}
		members = append(members, m)
	}
	census := n.pointers.Census(seats)
	s.Arcs, s.Layout = len(census.Arcs), append([]michord.Arc{}, census.Arcs...)
	for _, m := range members {
		r, alive := reports[m.Peer.ID]
		d := describe(m, alive)
		d.Version = r.Version
		if alive {
			d.NeededFor = neededFor(census.Needed[m.Peer.ID], sole[m.Peer.ID], unsure)
		}
		d.SafeToStop = d.NeededFor == ""
		s.Nodes = append(s.Nodes, d)
	}
	if warning := fragility(len(views), len(census.Needed)); warning != "" {
		s.Warnings = slices.Insert(s.Warnings, 0, warning)
	}
	s.Problems = abridge(slices.Concat(s.Problems, ring.Gaps(views), census.Problems, copies))
	n.describeLevel(&s)
	s.Warnings = abridge(s.Warnings)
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

func neededFor(arcs, objects int, unsure bool) string {
	var reasons []string
	if arcs > 0 {
		reasons = append(reasons, "the majority of "+english.Plural(arcs, "arc", ""))
	}
	if objects > 0 {
		reasons = append(reasons, "the only copy of "+english.Plural(objects, "object", ""))
	} else if unsure {
		reasons = append(reasons, "copies that are still being counted")
	}
	return strings.Join(reasons, " and ")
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
