package ring

import (
	"context"
	"fmt"
	"slices"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/wire"
)

var stepCall = wire.Call[stepRequest, stepReply]{Name: "ring.step"}

// maxSteps bounds a lookup. Each step at least moves on by one successor, and
// with sound fingers it halves the distance.
const maxSteps = idBits

type stepRequest struct {
	Target ID `cbor:"1,keyasint"`
	// Avoid lists the nodes that have failed this lookup.
	Avoid []ID `cbor:"2,keyasint,omitempty"`
}

// stepReply has either the target's successors or a node closer to it.
type stepReply struct {
	Successors []wire.Peer `cbor:"1,keyasint,omitempty"`
	Closer     wire.Peer   `cbor:"2,keyasint,omitzero"`
}

// LookupResult is the result of a lookup.
type LookupResult struct {
	// Successors starts with the target's successor. It is never empty.
	Successors []wire.Peer
	// Trail runs from the node that began to the one that said so, without those
	// that failed.
	Trail []wire.Peer
	// Hops counts the other nodes that were asked.
	Hops int
}

// Lookup finds a place's successor as Chord does: iteratively, by fingers, in
// O(log N) hops. It does not use the route table.
func (r *Ring) Lookup(ctx context.Context, target ID) (LookupResult, error) {
	return r.lookupFrom(ctx, r.Peer(), stepRequest{Target: target})
}

func (r *Ring) lookupFrom(ctx context.Context, start wire.Peer, req stepRequest) (LookupResult, error) {
	trail, hops := []wire.Peer{start}, 0
	var err error
	for step := 0; step < maxSteps && len(trail) > 0 && ctx.Err() == nil; step++ {
		at := trail[len(trail)-1]
		if at.ID != r.self.ID {
			hops++
		}
		patient, cancel := r.withPatience(ctx, at.ID)
		var reply stepReply
		reply, err = stepCall.Do(patient, r.cfg.Endpoint, at, req)
		cancel()
		switch {
		case err != nil:
			trail, req.Avoid = trail[:len(trail)-1], append(req.Avoid, at.ID)
		case len(reply.Successors) > 0:
			return LookupResult{Successors: reply.Successors, Trail: trail, Hops: hops}, nil
		default:
			trail = append(trail, reply.Closer)
		}
	}
	if err == nil {
		err = context.Cause(ctx)
	}
	if err == nil {
		err = fmt.Errorf("no answer after %d steps", maxSteps)
	}
	return LookupResult{}, michord.ErrUnavailable.Errorf("look up a successor on the ring: %w", err)
}

func (r *Ring) serveStep(_ context.Context, _ ID, req stepRequest) (stepReply, error) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	if !r.joined {
		return stepReply{}, errNotJoined
	}
	unusable := func(id ID) bool { return r.routes.byID[id].lost || slices.Contains(req.Avoid, id) }
	successors := slices.DeleteFunc(slices.Clone(r.successors), unusable)
	if len(r.successors) < successorCount { // the list goes all the way round
		successors = append(successors, r.self.ID)
	}
	if len(successors) == 0 {
		return stepReply{}, fmt.Errorf("%s has lost all its successors", r.cfg.Name)
	}
	if (Span{Start: r.self.ID, End: successors[0]}).Contains(req.Target) {
		return stepReply{Successors: r.peers(successors)}, nil
	}
	closest := successors[0]
	for _, f := range r.fingers {
		if f.set && !unusable(f.node) && (Span{Start: closest, End: req.Target}).Surrounds(f.node) {
			closest = f.node
		}
	}
	return stepReply{Closer: r.routes.byID[closest].node.Peer}, nil
}

// Successors returns up to n live nodes, from a place's successor onward. It
// costs nothing while the route table holds the whole ring, and else a lookup.
func (r *Ring) Successors(ctx context.Context, id ID, n int) (peers []wire.Peer, hops int, err error) {
	if peers, ok := r.routed(id, n); ok {
		return peers, 0, nil
	}
	found, err := r.Lookup(ctx, id)
	return found.Successors[:min(n, len(found.Successors))], found.Hops, err
}

func (r *Ring) routed(id ID, n int) (peers []wire.Peer, ok bool) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	if !r.complete() || r.cfg.LookupByFingers {
		return nil, false
	}
	for e := range r.routes.clockwise(id) {
		if !e.lost {
			if peers = append(peers, e.node.Peer); len(peers) == n {
				break
			}
		}
	}
	return peers, true
}

// Find returns the node whose identifier starts with prefix, lost or not.
func (r *Ring) Find(ctx context.Context, prefix []byte) (Member, error) {
	var from ID
	copy(from[:], prefix)
	matches := func(id ID) bool { return slices.Equal(id[:len(prefix)], prefix) }
	for m := range r.Clockwise(from) {
		if matches(m.Peer.ID) {
			return m, nil
		}
		break
	}
	for _, n := range r.Departed() {
		if matches(n.Peer.ID) {
			return goneMember(n), nil
		}
	}
	found, err := r.Lookup(ctx, from)
	if err != nil {
		return Member{}, err
	}
	if !matches(found.Successors[0].ID) {
		return Member{}, michord.ErrUnavailable.Errorf("node %s is not in the ring", from.Short())
	}
	return r.Probe(ctx, found.Successors[0])
}
