package pointers

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/ring"
)

// requestTimeout is how long a request keeps trying. It outlasts an election.
const requestTimeout = 10 * time.Second

// arcCall is a call to whichever arc serves an identifier. Its value is its name in the
// protocol.
type arcCall[Request, Reply any] string

// arcRequest is a request together with the identifier that selects its arc.
type arcRequest[Request any] struct {
	ID      ring.ID `cbor:"1,keyasint"`
	Request Request `cbor:"2,keyasint"`
}

// arcReply is either a reply, or the reason why the node that was asked cannot give one.
type arcReply[Reply any] struct {
	Reply     Reply           `cbor:"1,keyasint,omitzero"`
	NotLeader *notLeaderError `cbor:"2,keyasint,omitempty"`
}

func (c arcCall[Request, Reply]) wire() wire.Call[arcRequest[Request], arcReply[Reply]] {
	return wire.Call[arcRequest[Request], arcReply[Reply]]{Name: string(c)}
}

// handle has the host answer the call with its replica for the request's identifier.
func (c arcCall[Request, Reply]) handle(h *Host, serve func(*replica, context.Context, ring.ID, Request) (Reply, error)) {
	c.receiver().Handle(h.cfg.Endpoint, func(ctx context.Context, _ ring.ID, req arcRequest[Request]) (a arcReply[Reply], err error) {
		r := h.replicas.owner(req.ID)
		if r == nil {
			return arcReply[Reply]{NotLeader: &notLeaderError{Reason: reasonNoMember}}, nil
		}
		a.Reply, err = serve(r, ctx, req.ID, req.Request)
		if err = r.explainDamage(err); errors.As(err, &a.NotLeader) {
			return arcReply[Reply]{NotLeader: a.NotLeader}, nil
		}
		return a, err
	})
}

// leased returns the local replica that holds the lease for an identifier, or nil.
func (rt *Router) leased(id ring.ID) *replica {
	if r := rt.local.owner(id); r != nil {
		if a, role := r.current(); a.Serves(id) && role.hasLease(rt.cfg.now()) {
			return r
		}
	}
	return nil
}

// serveOrAsk is like ask, but if this node holds the lease for the identifier it first serves
// the request itself, with no message and no goroutine. The caller and the replica then share
// the request's memory.
func (c arcCall[Request, Reply]) serveOrAsk(
	ctx context.Context, rt *Router, id ring.ID, req Request, first func() []wire.Peer,
	serve func(*replica, context.Context, ring.ID, Request) (Reply, error),
) (Reply, bool, error) {
	var mayBeApplied bool
	if r := rt.leased(id); r != nil && ctx.Err() == nil {
		// After that long there may be another leader, as when this one's disk has stopped.
		brief, cancel := context.WithTimeout(ctx, voteBlackout)
		reply, err := serve(r, brief, id, req)
		cancel()
		err = r.explainDamage(err)
		redirect, detoured := errors.AsType[*notLeaderError](err)
		if err == nil || !detoured && michord.KindOf(err) != "" {
			rt.countHops(0)
			return reply, false, err
		}
		mayBeApplied = !detoured || redirect.MayBeApplied
		ctx, cancel = context.WithTimeout(ctx, requestTimeout-voteBlackout)
		defer cancel()
	}
	reply, more, err := c.ask(ctx, rt, id, req, first())
	return reply, mayBeApplied || more, err
}

// do sends a request that changes nothing, or that may safely be applied twice.
func (c arcCall[Request, Reply]) do(ctx context.Context, rt *Router, id ring.ID, req Request) (Reply, error) {
	reply, _, err := c.ask(ctx, rt, id, req, nil)
	return reply, err
}

// ask sends a request until some node answers it, or requestTimeout passes. It tries the nodes
// in first, then the identifier's successors, and any node to which those redirect it. When a
// node is slow, the next is asked as well, and the first answer counts.
//
// mayBeApplied reports that some attempt other than the one that answered may have been
// applied, or may yet be.
func (c arcCall[Request, Reply]) ask(ctx context.Context, rt *Router, id ring.ID, req Request, first []wire.Peer) (reply Reply, mayBeApplied bool, err error) {
	type attempt struct {
		peer wire.Peer
		arcReply[Reply]
		err error
	}
	var attempts sync.WaitGroup
	defer attempts.Wait()
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	ended := make(chan attempt)
	candidates := replicaIterator{router: rt, id: id, first: first, reason: reasonNoMember}
	next := time.NewTimer(requestTimeout)
	defer next.Stop()

	for done := ctx.Done(); done != nil || len(candidates.waiting) > 0; {
		if done != nil {
			peer, wait := candidates.next(ctx)
			next.Reset(wait)
			if peer != nil {
				attempts.Go(func() {
					tasks.GrowStack()
					a, err := c.sender(req).Do(ctx, rt.cfg.Endpoint, *peer, arcRequest[Request]{id, req})
					ended <- attempt{*peer, a, err}
				})
			}
		}
		select {
		case <-next.C:
		case <-done:
			done = nil
		case a := <-ended:
			delete(candidates.waiting, a.peer.ID)
			switch {
			case a.err == nil && a.NotLeader != nil:
				mayBeApplied = mayBeApplied || a.NotLeader.MayBeApplied
				candidates.redirect(a.NotLeader)
			case a.err == nil || michord.KindOf(a.err) != "" && !errors.Is(a.err, wire.ErrUnsent):
				candidates.succeeded(a.peer)
				mayBeApplied = mayBeApplied || len(candidates.waiting) > 0
				cancel()
				for range len(candidates.waiting) {
					<-ended
				}
				return a.Reply, mayBeApplied, a.err
			default:
				mayBeApplied = mayBeApplied || !errors.Is(a.err, wire.ErrUnsent)
			}
		}
	}
	cause := context.Cause(ctx)
	if !errors.Is(cause, ctx.Err()) {
		cause = fmt.Errorf("%w: %w", ctx.Err(), cause)
	}
	return reply, mayBeApplied, michord.ErrUnavailable.Errorf("the arc of %s did not answer (%w): %s", rt.cfg.Ring.Name(rt.nodes.arcEnd(id)), cause, candidates.reason)
}
