package node

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/crew"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/placer"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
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
	View   ring.View        `cbor:"1,keyasint"`
	Seats  []pointers.Seat  `cbor:"2,keyasint,omitempty"`
	Copies placer.Condition `cbor:"3,keyasint"`
}

func (n *Node) serveReport(context.Context, ring.ID, struct{}) (report, error) {
	return report{View: n.ring.View(), Seats: n.pointers.Seats(), Copies: n.placer.Condition()}, nil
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
	seats := map[ring.ID][]pointers.Seat{}
	for _, m := range slices.SortedFunc(maps.Values(known), func(a, b ring.Member) int { return slices.Compare(a.Peer.ID[:], b.Peer.ID[:]) }) {
		r, alive := reports[m.Peer.ID]
		switch {
		case m.Gone:
			continue
		case alive:
			views, seats[m.Peer.ID] = append(views, r.View), r.Seats
			copies, s.Warnings = append(copies, r.Copies.Problems...), append(s.Warnings, r.Copies.Warnings...)
		case m.Lost && m.LostFor >= n.cfg.RepairAfter:
			s.Warnings = append(s.Warnings, fmt.Sprintf("%s has not answered for %v", m.Name, m.LostFor.Round(time.Second)))
		default:
			s.Problems = append(s.Problems, fmt.Sprintf("%s, at %s, does not answer", m.Name, cmp.Or(m.Peer.Addr, "an unknown address")))
		}
		s.Nodes = append(s.Nodes, describe(m, alive))
	}
	census := n.pointers.Census(seats)
	s.Arcs = census.Arcs
	s.Problems = abridge(slices.Concat(s.Problems, ring.Gaps(views), census.Problems, copies))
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
		Objects: r.Usage.Objects, Bytes: r.Usage.Bytes, Free: r.Usage.Free, Load: r.Load(), Uptime: r.Uptime,
	}
}

func abridge(lines []string) []string {
	if len(lines) > maxProblems {
		return append(lines[:maxProblems], fmt.Sprintf("and %d more", len(lines)-maxProblems))
	}
	return append([]string{}, lines...)
}
