package node

import (
	"context"
	"time"

	"github.com/michord/michord/internal/env/build"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/placer"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// A report call asks a node how it is. Status and Forget are built on the answers.
var reportCall = wire.Call[reportRequest, report]{Name: "node.report"}

const (
	// reportTimeout is how long a node has to send its report.
	reportTimeout = 2 * time.Second
	// reportFanOut bounds the nodes that are asked at once.
	reportFanOut = 64
)

type reportRequest struct {
	// Of, if set, asks for that node's report in place of the receiver's. A node of feature level
	// 1 does not know the field: see report.hasAllFields.
	Of *wire.Peer `cbor:"1,keyasint,omitempty"`
}

// report is one node's part of the ring's status.
type report struct {
	View     ring.View                `cbor:"1,keyasint"`
	Replicas []pointers.ReplicaStatus `cbor:"2,keyasint,omitempty"`
	Copies   placer.Health            `cbor:"3,keyasint"`
	Version  string                   `cbor:"4,keyasint,omitempty"`
	// Unanswered lists some nodes that the sender may be unable to reach.
	Unanswered []ring.ID `cbor:"10,keyasint,omitempty"`
	// DiskFree is the room for bodies on the sender's disk, whatever its capacity.
	DiskFree int64 `cbor:"11,keyasint,omitempty"`
}

// hasAllFields reports whether the sender knows all the fields. A node of feature level 1
// sends only the first three.
func (r report) hasAllFields() bool { return r.Version != "" }

func (n *Node) serveReport(ctx context.Context, _ ring.ID, req reportRequest) (report, error) {
	if req.Of != nil {
		return n.relayReport(ctx, *req.Of)
	}
	// The view comes first, so that the counts of copies are no older than it is.
	return report{
		View: n.ring.View(), Replicas: n.pointers.Replicas(), Copies: n.placer.Health(), Version: build.Version(),
		Unanswered: n.ring.Unanswered(maxUnanswered), DiskFree: n.db.Free(),
	}, nil
}

func (n *Node) askReport(ctx context.Context, peer wire.Peer, req reportRequest, timeout time.Duration) (report, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	return reportCall.Do(ctx, n.endpoint, peer, req)
}

// poll asks for the report of every node that is not lost, and of any further successors that
// those name. It returns all the nodes that it knows of, and the reports of those that
// answered.
func (n *Node) poll(ctx context.Context) (known map[ring.ID]ring.Member, reports map[ring.ID]report) {
	known, reports = map[ring.ID]ring.Member{}, map[ring.ID]report{}
	var ask []wire.Peer
	for m := range n.ring.Clockwise(ring.ID{}) {
		known[m.Peer.ID] = m
		if !m.Lost {
			ask = append(ask, m.Peer)
		}
	}
	for len(ask) > 0 {
		answers := tasks.Map(ask, reportFanOut, func(peer wire.Peer) *report {
			if r, err := n.askReport(ctx, peer, reportRequest{}, reportTimeout); err == nil {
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
				if _, seen := known[peer.ID]; !seen {
					known[peer.ID] = ring.Member{Node: ring.Node{Peer: peer, Name: peer.ID.Short()}}
					ask = append(ask, peer)
				}
			}
		}
	}
	return known, reports
}
