package ring

import (
	"context"
	"fmt"
	"slices"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/wire"
)

// stepCall is one hop of an iterative lookup.
var stepCall = wire.Call[stepRequest, stepReply]{Name: "ring.step"}

// maxSteps bounds the hops of a lookup. Each hop advances by at least one successor, and
// halves the remaining distance if the fingers are right.
const maxSteps = idBits

type stepRequest struct {
	Target ID `cbor:"1,keyasint"`
	// Avoid lists the nodes that the reply must not name, such as those that have failed to answer
	// in this lookup.
	Avoid []ID `cbor:"2,keyasint,omitempty"`
}

// stepReply has either the successors of the target, or the next node to ask.
type stepReply struct {
	Successors []wire.Peer `cbor:"1,keyasint,omitempty"`
	Closer     wire.Peer   `cbor:"2,keyasint,omitzero"`
}

// LookupResult is what a lookup found, and the path that it took. It is plumbing for package
// node.
type LookupResult struct {
	// Successors starts with the target's successor. It is never empty.
	Successors []wire.Peer
	// Trail has the nodes on the path, from the one where the lookup began to the one that named
	// the successors. It leaves out those that failed to answer.
	Trail []wire.Peer
	// Hops counts the other nodes that were asked.
	Hops int
}

// Lookup finds the successor of an identifier as Chord does: iteratively, by fingers, in O(log
// N) hops. It does not use the route table.
func (r *Ring) Lookup(ctx context.Context, target ID) (LookupResult, error) {
	return r.lookupFrom(ctx, r.Peer(), stepRequest{Target: target})
}

// lookupFrom runs a lookup whose first hop is start.
func (r *Ring) lookupFrom(ctx context.Context, start wire.Peer, req stepRequest) (LookupResult, error) {
	trail, hops := []wire.Peer{start}, 0
	var err error
	for step := 0; step < maxSteps && len(trail) > 0 && ctx.Err() == nil; step++ {
		at := trail[len(trail)-1]
		if at.ID != r.self {
			hops++
		}
		callCtx, cancel := r.withAnswerTimeout(ctx, at.ID)
		var reply stepReply
		reply, err = stepCall.Do(callCtx, r.cfg.Endpoint, at, req)
		cancel()
		switch {
		case err != nil:
			// Go back one hop, and ask that node for another way.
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

// serveStep returns this node's successors if the target lies between this node and the first
// of them. Otherwise it returns the finger or the successor that most closely precedes the
// target.
func (r *Ring) serveStep(_ context.Context, _ ID, req stepRequest) (stepReply, error) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	if !r.joined {
		return stepReply{}, errNotJoined
	}
	unusable := func(id ID) bool { return r.routes.byID[id].lost || slices.Contains(req.Avoid, id) }
	successors := slices.DeleteFunc(slices.Clone(r.successors), unusable)
	if len(r.successors) < successorCount {
		// A short list goes all the way round the ring, so this node comes next.
		successors = append(successors, r.self)
	}
	if len(successors) == 0 {
		return stepReply{}, fmt.Errorf("%s has lost all its successors", r.cfg.Name)
	}
	if (Span{Start: r.self, End: successors[0]}).Contains(req.Target) {
		return stepReply{Successors: r.routes.peers(successors)}, nil
	}
	closest := successors[0]
	for _, f := range r.fingers {
		if f.set && !unusable(f.node) && (Span{Start: closest, End: req.Target}).Surrounds(f.node) {
			closest = f.node
		}
	}
	return stepReply{Closer: r.routes.byID[closest].node.Peer}, nil
}

// Successors returns up to n live nodes, starting with the successor of id, and the hops that
// it took to find them. It takes none while the route table holds the whole ring, and
// otherwise does a lookup.
func (r *Ring) Successors(ctx context.Context, id ID, n int) (peers []wire.Peer, hops int, err error) {
	if peers, ok := r.successorsInTable(id, n); ok {
		return peers, 0, nil
	}
	found, err := r.Lookup(ctx, id)
	return found.Successors[:min(n, len(found.Successors))], found.Hops, err
}

// successorsInTable returns up to n live nodes from the route table, starting with the
// successor of id. It reports false if the table may not be used for that.
func (r *Ring) successorsInTable(id ID, n int) (peers []wire.Peer, ok bool) {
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

// Find returns the node whose identifier starts with prefix, even if it is lost or gone. If
// this node does not know it, Find looks it up and probes it.
func (r *Ring) Find(ctx context.Context, prefix []byte) (Member, error) {
	var from ID
	copy(from[:], prefix)
	matches := func(id ID) bool { return slices.Equal(id[:len(prefix)], prefix) }
	for m := range r.Clockwise(from) {
		if matches(m.Peer.ID) {
			return m, nil
		}
		break // If the first node at or after the prefix does not match, none does.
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
