package pointers

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/crew"
	"github.com/michord/michord/internal/ring"
	"github.com/michord/michord/internal/wire"
)

const (
	// Patience is how long a request keeps trying. It outlasts an election.
	Patience = 10 * time.Second
	// hedgeAfter, plus a few round trips, is how long one node may be silent
	// before the next is asked as well.
	hedgeAfter = 300 * time.Millisecond
	// unknownRTT stands in for the RTT to a node that there is no link to.
	unknownRTT = 150 * time.Millisecond

	minPause, maxPause = 10 * time.Millisecond, 250 * time.Millisecond
	maxBreadth         = 1024
)

// detour says why a node cannot answer for a place, and who might.
type detour struct {
	Why string `cbor:"1,keyasint"`
	// Members are those of the arc, its leader first. They are unset where the
	// node has no member of it.
	Members []wire.Peer `cbor:"2,keyasint,omitempty"`
	// Maybe means that a write was proposed, and may yet be applied.
	Maybe bool `cbor:"3,keyasint,omitempty"`
}

func (d *detour) Error() string { return d.Why }

// detour points to the other members. An empty why is "this one does not lead".
func (r *replica) detour(why string) *detour {
	a, s := r.view()
	d := &detour{Why: why}
	for _, m := range a.Members {
		if m.Number == s.leader {
			d.Members = slices.Insert(d.Members, 0, m.Peer)
		} else {
			d.Members = append(d.Members, m.Peer)
		}
	}
	switch leader, known := a.member(s.leader); {
	case why != "":
	case known:
		d.Why = fmt.Sprintf("its leader, %s, does not answer", r.k.cfg.Ring.Name(leader.Peer.ID))
	default:
		d.Why = fmt.Sprintf("it has no leader, which takes a majority of %s", r.k.names(a.voters()))
	}
	return d
}

const (
	whyMoved  = "it is being split or handed over"
	whyNobody = "no node that answers is a member of it"
)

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
	c.wire().Handle(k.cfg.Endpoint, func(ctx context.Context, _ ring.ID, req addressed[Request]) (a answer[Reply], err error) {
		r := k.holder(req.Place)
		if r == nil {
			return answer[Reply]{Detour: &detour{Why: whyNobody}}, nil
		}
		if a.Reply, err = serve(r, ctx, req.Place, req.Request); errors.As(err, &a.Detour) {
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
		d, detoured := errors.AsType[*detour](err)
		if err == nil || !detoured && michord.KindOf(err) != "" {
			k.countHops(0)
			return reply, false, err
		}
		doubt = !detoured || d.Maybe
		ctx, cancel = context.WithTimeout(ctx, Patience-promise)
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
// answers or Patience runs out. A silent node is not given up on, but the next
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
	ctx, cancel := context.WithTimeout(ctx, Patience)
	defer cancel()
	ended := make(chan attempt)
	trip := itinerary{k: k, place: place, first: first, why: whyNobody}
	next := time.NewTimer(Patience)
	defer next.Stop()

	for done := ctx.Done(); done != nil || len(trip.waiting) > 0; {
		if done != nil {
			peer, wait := trip.next(ctx)
			next.Reset(wait)
			if peer != nil {
				attempts.Go(func() {
					crew.GrowStack()
					a, err := c.wire().Do(ctx, k.cfg.Endpoint, *peer, addressed[Request]{place, req})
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
	return reply, doubt, michord.ErrUnavailable.Errorf("the arc of %s did not answer (%w): %s", place.Short(), cause, trip.why)
}

// itinerary decides whom a request tries next. It goes round and round the
// likely nodes, with a pause between rounds.
type itinerary struct {
	k     *Keeper
	place ring.ID
	first []wire.Peer

	successor ring.ID
	queue     []wire.Peer
	tried     []ring.ID // in this round
	waiting   map[ring.ID]bool
	rounds    int
	breadth   int
	// hops counts the calls to other nodes, those of lookups too.
	hops int
	// located means that a member of the arc has answered in this round.
	located bool
	resume  time.Time
	why     string
}

// next returns a node to ask now, if any, and how long to wait for news.
func (t *itinerary) next(ctx context.Context) (*wire.Peer, time.Duration) {
	if len(t.queue) == 0 && !time.Now().Before(t.resume) && len(t.tried) == 0 {
		t.plan(ctx)
	}
	for len(t.queue) > 0 {
		peer := t.queue[0]
		t.queue = t.queue[1:]
		if slices.Contains(t.tried, peer.ID) {
			continue
		}
		if t.tried = append(t.tried, peer.ID); t.waiting[peer.ID] {
			continue
		}
		if t.waiting[peer.ID] = true; peer.ID != t.k.self {
			t.hops++
		}
		rtt, linked := t.k.cfg.Endpoint.RTT(peer.ID)
		if !linked {
			rtt = unknownRTT
		}
		return &peer, hedgeAfter + 3*rtt
	}
	if !time.Now().Before(t.resume) {
		t.tried, t.resume = nil, time.Now().Add(min(minPause<<min(t.rounds, 8), maxPause))
	}
	return nil, time.Until(t.resume)
}

// plan starts a round. Just after many nodes have joined at once, an arc's
// members may be far from its successor, so the search widens if it finds none,
// and now and then in case those that it finds are out of date.
func (t *itinerary) plan(ctx context.Context) {
	const widenEvery = 8
	usual := 2 * t.k.replicaCount()
	if t.rounds > 0 && (!t.located || t.rounds%widenEvery == 0) {
		t.breadth = min(4*t.breadth, maxBreadth)
	} else {
		t.breadth = usual
	}
	if t.rounds++; t.waiting == nil {
		t.waiting = map[ring.ID]bool{}
	}
	t.located = false
	successors, hops, err := t.k.cfg.Ring.Successors(ctx, t.place, t.breadth)
	if t.hops += hops; err != nil {
		t.why = err.Error()
	}
	t.queue = slices.Clone(t.first)
	if len(successors) > 0 {
		t.successor = successors[0].ID
		if leader, ok := t.k.leaders.Get(t.successor); ok && !t.k.lost(leader.ID) {
			t.queue = append(t.queue, leader)
		}
	}
	t.queue = append(t.queue, successors...)
}

func (t *itinerary) follow(d *detour) {
	if len(d.Members) == 0 {
		return
	}
	t.located, t.why = true, d.Why
	if len(t.tried) == 0 { // the round is over
		return
	}
	var ahead []wire.Peer
	for i, m := range d.Members {
		// A member may be in touch with a leader that the ring has lost.
		if !t.k.lost(m.ID) || i == 0 && t.rounds > 1 && !t.k.cfg.Ring.Gone(m.ID) {
			ahead = append(ahead, t.k.address(m))
		}
	}
	t.queue = append(ahead, t.queue...)
}

func (t *itinerary) arrive(at wire.Peer) {
	t.k.countHops(t.hops)
	switch {
	case t.first != nil: // any member will do, so this need not be the leader
	case at.ID != t.successor:
		t.k.leaders.Add(t.successor, at)
	case t.k.leaders.Contains(t.successor):
		t.k.leaders.Remove(t.successor)
	}
}

func (k *Keeper) lost(id ring.ID) bool {
	m, known := k.cfg.Ring.Member(id)
	return known && m.Lost
}
