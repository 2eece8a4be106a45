package ring

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/michord/michord/internal/wire"
)

// heartbeatCall exchanges heartbeats: the request and the reply are one each. It is the only call
// that stabilization needs. It proves a node alive, measures the RTT to it, and carries metrics
// in both directions.
var heartbeatCall = wire.Call[heartbeat, heartbeat]{Name: "ring.exchange"}

var errNotJoined = errors.New("the node has not joined a ring yet")

// heartbeat is what two nodes tell each other in an exchange.
type heartbeat struct {
	From Node `cbor:"1,keyasint"`
	// Receiver is what the sender believes about the receiver, which refutes it if it is wrong.
	Receiver liveness `cbor:"2,keyasint"`
	// RoutesDigest summarizes the sender's route table (see sync.go).
	RoutesDigest uint64 `cbor:"3,keyasint"`
	Intent       intent `cbor:"4,keyasint,omitempty"`
	// ReceiverWrites has the write counts that the sender has heard from the receiver (see
	// rewind.go).
	ReceiverWrites []writeCount `cbor:"7,keyasint,omitempty"`
	// LoadSamples has the latest packed samples, one after another (see loadgossip.go).
	LoadSamples []byte `cbor:"8,keyasint,omitempty"`
	// Levels is what the sender knows of the ring's feature level (see level.go).
	Levels levelState `cbor:"10,keyasint,omitzero"`
	// Blocker is one of the members that keep the ring below the top level (see blockers.go).
	Blocker *memberUpdate `cbor:"11,keyasint,omitempty"`
	// Documents is the version of the sender's documents (see documents.go).
	Documents uint64 `cbor:"12,keyasint,omitempty"`

	// SuccessorsDigest summarizes the successors that the caller has after the receiver. If the
	// reply would only repeat those, it echoes the digest and leaves out Successors.
	SuccessorsDigest uint64 `cbor:"9,keyasint,omitempty"`

	// Only a reply has these.
	Predecessor *wire.Peer `cbor:"5,keyasint,omitempty"`
	Successors  []Node     `cbor:"6,keyasint,omitempty"`
}

// intent is what the caller of an exchange wants. Each value includes the ones before it.
type intent uint8

const (
	// askMetrics asks for the receiver's metrics and its predecessor.
	askMetrics intent = iota
	// askSuccessors asks for its successor list too.
	askSuccessors
	// askAndNotify is also Chord's notify: the caller may be the receiver's predecessor.
	askAndNotify
)

// Probe asks a node for its current metrics. A node that does not answer in time is marked lost.
func (r *Ring) Probe(ctx context.Context, peer wire.Peer) (Member, error) {
	if peer.ID == r.self {
		return r.Self(), nil
	}
	reply, err := r.exchange(ctx, peer, askMetrics)
	if err != nil {
		return Member{}, err
	}
	rtt, measured := r.cfg.Endpoint.RTT(reply.From.Peer.ID)
	return Member{Node: reply.From, RTT: rtt, Measured: measured, Fresh: true}, nil
}

// exchange exchanges heartbeats with a peer, and marks the peer lost if that fails.
func (r *Ring) exchange(ctx context.Context, peer wire.Peer, want intent) (heartbeat, error) {
	return r.sendHeartbeat(ctx, peer, want, func(incarnation uint64) { r.markLost(peer.ID, incarnation) })
}

// ping exchanges heartbeats with a peer, and draws no conclusion if that fails.
func (r *Ring) ping(ctx context.Context, peer wire.Peer) error {
	_, err := r.sendHeartbeat(ctx, peer, askMetrics, func(uint64) {})
	return err
}

// sendHeartbeat sends a heartbeat and applies the reply. If it gets no usable reply although ctx
// has not ended, it calls onFailure with the incarnation that the peer had when the call began.
func (r *Ring) sendHeartbeat(ctx context.Context, peer wire.Peer, want intent, onFailure func(incarnation uint64)) (heartbeat, error) {
	req := heartbeat{From: r.Self().Node, Intent: want, Documents: r.documents.outgoing()}
	r.mu.Lock()
	req.Receiver, req.ReceiverWrites = r.livenessOf(peer.ID), r.writesHeardFrom(peer.ID)
	req.RoutesDigest, req.LoadSamples = r.digest(), r.loadGossip.outgoing(r.ownRoute().node)
	req.Levels, req.Blocker = r.levels, r.pickBlocker()
	var knownSuccessors []Node
	if want >= askSuccessors && len(r.successors) == successorCount && r.successors[0] == peer.ID {
		knownSuccessors = r.routes.nodes(r.successors[1:])
		req.SuccessorsDigest = listDigest(knownSuccessors)
	}
	if e := r.routes.byID[peer.ID]; e != nil {
		e.askedAt = time.Now()
		peer = e.node.Peer // The table has the latest address.
	}
	r.mu.Unlock()

	callCtx, cancel := r.withAnswerTimeout(ctx, peer.ID)
	defer cancel()
	reply, err := heartbeatCall.Do(callCtx, r.cfg.Endpoint, peer, req)
	if err != nil && callCtx.Err() == nil && !errors.Is(err, wire.ErrUnsent) {
		// The link went down, as it does when the peer has just restarted. Try a new one.
		reply, err = heartbeatCall.Do(callCtx, r.cfg.Endpoint, peer, req)
	}
	if err == nil {
		err = r.checkSupported(reply.Levels)
	}
	if err != nil {
		if ctx.Err() == nil {
			onFailure(req.Receiver.Incarnation)
		}
		return reply, err
	}
	if reply.SuccessorsDigest != 0 {
		reply.Successors = knownSuccessors
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.applyHeartbeat(reply) {
		return reply, errGone
	}
	r.routes.byID[reply.From.Peer.ID].askedAt = time.Now()
	r.syncIfDifferent(reply.From.Peer, reply.RoutesDigest)
	return reply, nil
}

// serveHeartbeat applies a peer's heartbeat, and answers with this node's own.
func (r *Ring) serveHeartbeat(ctx context.Context, from ID, req heartbeat) (heartbeat, error) {
	// Other nodes hear of a node a moment before it has finished joining. They would mark it
	// lost if it refused them, so it makes them wait.
	if _, joined := r.Params(); !joined {
		select {
		case <-r.joinedCh:
		case <-ctx.Done():
			return heartbeat{}, errNotJoined
		}
	}
	r.Self() // This brings the metrics in the node's own route up to date.
	r.mu.Lock()
	defer r.mu.Unlock()
	if err := cmp.Or(r.checkSupported(req.Levels), r.checkNewcomer(from)); err != nil {
		return heartbeat{}, err
	}
	// The samples are taken first, so that the peer is not sent back the ones that it brought.
	samples := r.loadGossip.outgoing(r.ownRoute().node)
	isMember := r.applyHeartbeat(req)
	reply := heartbeat{
		From:           r.ownRoute().node,
		Receiver:       r.livenessOf(from),
		ReceiverWrites: r.writesHeardFrom(from),
		RoutesDigest:   r.digest(),
		LoadSamples:    samples,
	}
	if !isMember {
		return reply, nil // Receiver tells the peer that it is gone.
	}
	reply.Levels, reply.Blocker, reply.Documents = r.levels, r.pickBlocker(), r.documents.outgoing()
	if p := r.livePredecessor(); p != nil {
		reply.Predecessor = new(p.node.Peer)
	}
	if req.Intent >= askSuccessors {
		reply.Successors = r.routes.nodes(r.successors)
		// The caller's list starts with this node, so it has no room for the last successor.
		wanted := reply.Successors[:min(len(r.successors), successorCount-1)]
		if req.SuccessorsDigest != 0 && req.SuccessorsDigest == listDigest(wanted) {
			reply.Successors, reply.SuccessorsDigest = nil, req.SuccessorsDigest
		}
	}
	if req.Intent == askAndNotify {
		r.rectify(req.From.Peer.ID)
	}
	return reply, nil
}

// applyHeartbeat takes in a request or a reply. If its sender is gone, it takes in nothing and
// reports false. The caller holds r.mu.
func (r *Ring) applyHeartbeat(h heartbeat) bool {
	if _, gone := r.routes.gone[h.From.Peer.ID]; gone {
		return false
	}
	r.refute(h.Receiver)
	r.checkWriteCounts(h.ReceiverWrites)
	r.applyUpdate(memberUpdate{Node: h.From})
	if r.joined { // A joining node takes the level in completeJoin.
		r.mergeLevels(h.Levels)
	}
	r.applyBlockers(h)
	r.documents.receive(h)
	r.loadGossip.receive(h.LoadSamples, &r.routes, r.self)
	if rtt, ok := r.cfg.Endpoint.RTT(h.From.Peer.ID); ok {
		e := r.routes.byID[h.From.Peer.ID]
		e.rtt, e.measured, e.heardAt = rtt, true, time.Now()
		if r.cfg.Observe != nil {
			r.cfg.Observe(rtt, h.From.Metrics.Coordinate)
		}
	}
	return true
}

// listDigest summarizes a successor list. It can ignore the order, since the same nodes always
// come in the same clockwise order.
func listDigest(nodes []Node) (sum uint64) {
	for _, n := range nodes {
		sum ^= fingerprint(n)
	}
	return sum
}
