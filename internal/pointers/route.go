package pointers

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/crew"
	"github.com/michord/michord/internal/ring"
	"github.com/michord/michord/internal/wire"
)

// patience is how long a request keeps trying. It outlasts an election.
const patience = 10 * time.Second

// arcCall is a call to whichever node serves a place.
type arcCall[Request, Reply any] string

type addressed[Request any] struct {
	Place   ring.ID `cbor:"1,keyasint"`
	Request Request `cbor:"2,keyasint"`
}

type answer[Reply any] struct {
	Reply  Reply   `cbor:"1,keyasint,omitzero"`
	Detour *detour `cbor:"2,keyasint,omitempty"`
}

func (c arcCall[Request, Reply]) wire() wire.Call[addressed[Request], answer[Reply]] {
	return wire.Call[addressed[Request], answer[Reply]]{Name: string(c)}
}

func (c arcCall[Request, Reply]) handle(k *Keeper, serve func(*replica, context.Context, ring.ID, Request) (Reply, error)) {
	c.receiver().Handle(k.cfg.Endpoint, func(ctx context.Context, _ ring.ID, req addressed[Request]) (a answer[Reply], err error) {
		r := k.holder(req.Place)
		if r == nil {
			return answer[Reply]{Detour: &detour{Why: whyNobody}}, nil
		}
		a.Reply, err = serve(r, ctx, req.Place, req.Request)
		if err = r.explainDamage(err); errors.As(err, &a.Detour) {
			return answer[Reply]{Detour: a.Detour}, nil
		}
		return a, err
	})
}

// leased returns the member here that holds the lease for a place, or nil.
func (k *Keeper) leased(place ring.ID) *replica {
	if r := k.holder(place); r != nil {
		if a, s := r.view(); a.serves(place) && s.leased(k.now()) {
			return r
		}
	}
	return nil
}

// serveOrAsk is ask, but where this node holds the place's lease it first serves the
// request itself, with no message and no goroutine. The two then share their memory.
func (c arcCall[Request, Reply]) serveOrAsk(
	ctx context.Context, k *Keeper, place ring.ID, req Request, first func() []wire.Peer,
	serve func(*replica, context.Context, ring.ID, Request) (Reply, error),
) (Reply, bool, error) {
	var doubt bool
	if r := k.leased(place); r != nil && ctx.Err() == nil {
		// After that long there may be another leader, as when this one's disk has stopped.
		brief, cancel := context.WithTimeout(ctx, promise)
		reply, err := serve(r, brief, place, req)
		cancel()
		err = r.explainDamage(err)
		d, detoured := errors.AsType[*detour](err)
		if err == nil || !detoured && michord.KindOf(err) != "" {
			k.countHops(0)
			return reply, false, err
		}
		doubt = !detoured || d.Maybe
		ctx, cancel = context.WithTimeout(ctx, patience-promise)
		defer cancel()
	}
	reply, more, err := c.ask(ctx, k, place, req, first())
	return reply, doubt || more, err
}

// do is for requests that change nothing, or that may be applied again.
func (c arcCall[Request, Reply]) do(ctx context.Context, k *Keeper, place ring.ID, req Request) (Reply, error) {
	reply, _, err := c.ask(ctx, k, place, req, nil)
	return reply, err
}

// ask tries first, the place's successors and whoever they point to, until one
// answers or patience runs out. A silent node is not given up on, but the next
// is asked too. doubt means that the request may have been, or may yet be,
// applied by a node other than the one that answered.
func (c arcCall[Request, Reply]) ask(ctx context.Context, k *Keeper, place ring.ID, req Request, first []wire.Peer) (reply Reply, doubt bool, err error) {
	type attempt struct {
		peer wire.Peer
		answer[Reply]
		err error
	}
	var attempts sync.WaitGroup
	defer attempts.Wait()
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	ended := make(chan attempt)
	trip := itinerary{k: k, place: place, first: first, why: whyNobody}
	next := time.NewTimer(patience)
	defer next.Stop()

	for done := ctx.Done(); done != nil || len(trip.waiting) > 0; {
		if done != nil {
			peer, wait := trip.next(ctx)
			next.Reset(wait)
			if peer != nil {
				attempts.Go(func() {
					crew.GrowStack()
					a, err := c.sender(req).Do(ctx, k.cfg.Endpoint, *peer, addressed[Request]{place, req})
					ended <- attempt{*peer, a, err}
				})
			}
		}
		select {
		case <-next.C:
		case <-done:
			done = nil
		case a := <-ended:
			delete(trip.waiting, a.peer.ID)
			switch {
			case a.err == nil && a.Detour != nil:
				doubt = doubt || a.Detour.Maybe
				trip.follow(a.Detour)
			case a.err == nil || michord.KindOf(a.err) != "" && !errors.Is(a.err, wire.ErrUnsent):
				trip.arrive(a.peer)
				doubt = doubt || len(trip.waiting) > 0
				cancel()
				for range len(trip.waiting) {
					<-ended
				}
				return a.Reply, doubt, a.err
			default:
				doubt = doubt || !errors.Is(a.err, wire.ErrUnsent)
			}
		}
	}
	cause := context.Cause(ctx)
	if !errors.Is(cause, ctx.Err()) {
		cause = fmt.Errorf("%w: %w", ctx.Err(), cause)
	}
	return reply, doubt, michord.ErrUnavailable.Errorf("the arc of %s did not answer (%w): %s", k.cfg.Ring.Name(k.arcEnd(place)), cause, trip.why)
}
