package ring

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/michord/michord/internal/wire"
)

// An exchange is the one message of stabilization. It proves a node alive,
// measures its RTT, and trades metrics in both directions.
var exchangeCall = wire.Call[greeting, greeting]{Name: "ring.exchange"}

var errNotJoined = errors.New("the node has not joined a ring yet")

type greeting struct {
	From   Node     `cbor:"1,keyasint"`
	You    standing `cbor:"2,keyasint"`
	Routes uint64   `cbor:"3,keyasint"`
	Intent intent   `cbor:"4,keyasint,omitempty"`
	// Marks are what the sender has heard of the receiver's writes.
	Marks []WriteCount `cbor:"7,keyasint,omitempty"`
	// Pulses are the latest that the sender has heard, end to end.
	Pulses []byte     `cbor:"8,keyasint,omitempty"`
	Levels levelState `cbor:"10,keyasint,omitzero"`
	// Blocker is one of the members that keep the ring below the top level.
	Blocker *rumour `cbor:"11,keyasint,omitempty"`

	// Following is a digest of the successors that the sender has after the receiver.
	// A reply that would only repeat them has it too, in place of Successors.
	Following uint64 `cbor:"9,keyasint,omitempty"`

	// These are in replies only.
	Predecessor *wire.Peer `cbor:"5,keyasint,omitempty"`
	Successors  []Node     `cbor:"6,keyasint,omitempty"`
}

type intent uint8

const (
	askMetrics    intent = iota
	askSuccessors        // and for the successor list
	askAndNotify         // and "I may be your predecessor"
)

func (r *Ring) withPatience(ctx context.Context, id ID) (context.Context, context.CancelFunc) {
	rtt, _ := r.cfg.Endpoint.RTT(id)
	return context.WithTimeout(ctx, patience+2*rtt)
}

// exchange greets a peer. One that does not answer in time is marked lost.
func (r *Ring) exchange(ctx context.Context, peer wire.Peer, why intent) (greeting, error) {
	return r.greet(ctx, peer, why, func(incarnation uint64) { r.lose(peer.ID, incarnation) })
}

// greet calls silent, with the incarnation that was greeted, if that does not answer.
func (r *Ring) greet(ctx context.Context, peer wire.Peer, why intent, silent func(uint64)) (greeting, error) {
	hello := greeting{From: r.Self().Node, Intent: why}
	r.mu.Lock()
	hello.You, hello.Marks, hello.Routes, hello.Pulses = r.standingOf(peer.ID), r.marksOf(peer.ID), r.digest(), r.latestPulses()
	hello.Levels, hello.Blocker = r.levels.known, r.pickBlocker()
	var following []Node
	if why >= askSuccessors && len(r.successors) == successorCount && r.successors[0] == peer.ID {
		following = r.nodes(r.successors[1:])
		hello.Following = listDigest(following)
	}
	if e := r.routes.byID[peer.ID]; e != nil {
		e.asked, peer = time.Now(), e.node.Peer
	}
	r.mu.Unlock()

	patient, cancel := r.withPatience(ctx, peer.ID)
	defer cancel()
	reply, err := exchangeCall.Do(patient, r.cfg.Endpoint, peer, hello)
	if err != nil && patient.Err() == nil && !errors.Is(err, wire.ErrUnsent) {
		// The link went down, as it does when the peer has just restarted.
		reply, err = exchangeCall.Do(patient, r.cfg.Endpoint, peer, hello)
	}
	if err == nil {
		err = r.checkSupported(reply.Levels)
	}
	if err != nil {
		if ctx.Err() == nil {
			silent(hello.You.Incarnation)
		}
		return reply, err
	}
	if reply.Following != 0 {
		reply.Successors = following
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.greeted(reply) {
		return reply, errGone
	}
	r.routes.byID[reply.From.Peer.ID].asked = time.Now()
	r.compareRoutes(reply.From.Peer, reply.Routes)
	return reply, nil
}

// greeted takes in what a live peer said of itself and of us, and reports
// false if the peer is gone. r.mu is held.
func (r *Ring) greeted(g greeting) bool {
	if _, gone := r.routes.gone[g.From.Peer.ID]; gone {
		return false
	}
	r.deny(g.You)
	r.checkMarks(g.Marks)
	r.learn(rumour{Node: g.From})
	if r.joined { // a joiner takes the level when it has joined
		r.learnLevels(g.Levels)
	}
	r.learnBlockers(g)
	r.takePulses(g.Pulses)
	if rtt, ok := r.cfg.Endpoint.RTT(g.From.Peer.ID); ok {
		e := r.routes.byID[g.From.Peer.ID]
		e.rtt, e.measured, e.greeted = rtt, true, time.Now()
		if r.cfg.Observe != nil {
			r.cfg.Observe(rtt, g.From.Metrics.Coordinate)
		}
	}
	return true
}

func (r *Ring) serveExchange(ctx context.Context, from ID, hello greeting) (greeting, error) {
	// Others hear of a node a moment before it has joined, and would take a refusal for its loss.
	if _, joined := r.Params(); !joined {
		select {
		case <-r.entered:
		case <-ctx.Done():
			return greeting{}, errNotJoined
		}
	}
	r.Self() // which brings its report up to date
	r.mu.Lock()
	defer r.mu.Unlock()
	if err := cmp.Or(r.checkSupported(hello.Levels), r.checkNewcomer(from)); err != nil {
		return greeting{}, err
	}
	news := r.latestPulses() // before the peer's own are among them
	member := r.greeted(hello)
	reply := greeting{From: r.routes.byID[r.self.ID].node, You: r.standingOf(from), Marks: r.marksOf(from), Routes: r.digest(), Pulses: news}
	if !member {
		return reply, nil
	}
	reply.Levels, reply.Blocker = r.levels.known, r.pickBlocker()
	if p := r.livePredecessor(); p != nil {
		reply.Predecessor = new(p.node.Peer)
	}
	if hello.Intent >= askSuccessors {
		reply.Successors = r.nodes(r.successors)
		if hello.Following != 0 && hello.Following == listDigest(reply.Successors[:min(len(r.successors), successorCount-1)]) {
			reply.Successors, reply.Following = nil, hello.Following
		}
	}
	if hello.Intent == askAndNotify {
		r.rectify(hello.From.Peer.ID)
	}
	return reply, nil
}

// nodes is called with r.mu held.
func (r *Ring) nodes(ids []ID) []Node {
	nodes := make([]Node, len(ids))
	for i, id := range ids {
		nodes[i] = r.routes.byID[id].node
	}
	return nodes
}

// listDigest needs no order, since successors have but one.
func listDigest(nodes []Node) (sum uint64) {
	for _, n := range nodes {
		sum ^= fingerprint(n)
	}
	return sum
}

// lose marks a node lost, unless it has risen past that incarnation meanwhile.
func (r *Ring) lose(id ID, incarnation uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if e := r.routes.byID[id]; e != nil && id != r.self.ID && e.node.Incarnation == incarnation {
		r.learn(rumour{Node: e.node, Lost: true})
	}
}

// Probe asks a node for its metrics as they are now.
func (r *Ring) Probe(ctx context.Context, peer wire.Peer) (Member, error) {
	if peer.ID == r.self.ID {
		return r.Self(), nil
	}
	reply, err := r.exchange(ctx, peer, askMetrics)
	if err != nil {
		return Member{}, err
	}
	rtt, measured := r.cfg.Endpoint.RTT(reply.From.Peer.ID)
	return Member{Node: reply.From, RTT: rtt, Measured: measured, Fresh: true}, nil
}

// Watch returns what is known of a node that matters to the caller. A stranger
// counts as lost from now on, and is probed like any lost node.
func (r *Ring) Watch(peer wire.Peer) Member {
	if m, ok := r.Member(peer.ID); ok {
		return m
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.learn(rumour{Node: Node{Peer: peer, Name: peer.ID.Short()}, Lost: true})
	if n, gone := r.routes.gone[peer.ID]; gone {
		return goneMember(n)
	}
	return r.routes.byID[peer.ID].member()
}
