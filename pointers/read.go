package pointers

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/ring"
)

const readCall = arcCall[readRequest, readReply]("pointers.read")

// secondOpinion is how long a stale read waits for the leader, where the member
// that it asked may be far behind.
const secondOpinion = 1500 * time.Millisecond

type readRequest struct {
	Key   string `cbor:"1,keyasint"`
	Stale bool   `cbor:"2,keyasint,omitempty"`
}

type readReply struct {
	Record    *Record `cbor:"1,keyasint,omitempty"`
	Successor string  `cbor:"2,keyasint,omitempty"`
	// Sure marks a linearizable answer, and Cold one from a member that has not
	// heard from a leader lately.
	Sure bool `cbor:"3,keyasint,omitempty"`
	Cold bool `cbor:"4,keyasint,omitempty"`
}

// Get reads a pointer linearizably.
func (k *Keeper) Get(ctx context.Context, key string) (Entry, error) {
	reply, err := readCall.do(ctx, k, ring.KeyID(key), readRequest{Key: key})
	if err != nil {
		return Entry{}, err
	}
	return reply.entry(key)
}

// GetStale reads a pointer from the nearest member of its arc, which needs no
// majority. ErrNotFound is still certain: only the leader may say that.
func (k *Keeper) GetStale(ctx context.Context, key string) (Entry, error) {
	place := ring.KeyID(key)
	reply, _, err := readCall.ask(ctx, k, place, readRequest{Key: key, Stale: true}, k.nearestMembers(place))
	if err != nil {
		return Entry{}, err
	}
	if reply.Sure || reply.Record != nil && !reply.Cold {
		return reply.entry(key)
	}
	if reply.Record != nil {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, secondOpinion)
		defer cancel()
	}
	e, err := k.Get(ctx, key)
	if reply.Record != nil && errors.Is(err, michord.ErrUnavailable) {
		return reply.entry(key)
	}
	return e, err
}

func (reply readReply) entry(key string) (Entry, error) {
	if reply.Record == nil {
		return Entry{}, notFound(key)
	}
	return Entry{Key: key, Record: *reply.Record, Successor: reply.Successor}, nil
}

// nearestMembers guesses the members of a place's arc, nearest first.
func (k *Keeper) nearestMembers(place ring.ID) []wire.Peer {
	nodes := ideal(k.cfg.Ring.Clockwise(place), arc{}, k.replicaCount(), 0)
	distance := func(m ring.Member) time.Duration {
		if rtt, linked := k.cfg.Endpoint.RTT(m.Peer.ID); linked {
			return rtt
		}
		return 2 * unknownRTT // a handshake, and then the call
	}
	// Among equals the successor comes last: it has the linearizable reads to serve.
	slices.Reverse(nodes)
	slices.SortStableFunc(nodes, func(a, b ring.Member) int { return cmp.Compare(distance(a), distance(b)) })
	peers := make([]wire.Peer, len(nodes))
	for i, m := range nodes {
		peers[i] = m.Peer
	}
	return peers
}

func (r *replica) serveRead(ctx context.Context, place ring.ID, req readRequest) (reply readReply, err error) {
	reply.Successor = r.k.successorName(place)
	if _, s := r.view(); req.Stale && !s.leased(r.k.now()) {
		reply.Cold = !time.Now().Before(s.promised)
		reply.Record, err = r.peek(place, req.Key)
		if reply.Record != nil && reply.Record.expired(r.k.cfg.Wall().UnixNano()) {
			reply.Record = nil
		}
		return reply, err
	}
	reply.Sure = true
	err = r.read(ctx, place, func(now int64) (expired []string, err error) {
		if reply.Record, err = r.record(req.Key); reply.Record != nil && reply.Record.expired(now) {
			return []string{req.Key}, nil
		}
		return nil, err
	})
	return reply, err
}

// peek reads whatever this member has, even while its arc is frozen.
func (r *replica) peek(place ring.ID, key string) (*Record, error) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	if r.gone || !r.arc.Span.Contains(place) {
		return nil, &detour{Why: whyMoved}
	}
	return r.record(key)
}

// read runs look on the machine, linearizably. Where look meets keys that are
// past their time, their expiry is committed and it runs again: otherwise a
// later leader with a slower clock could bring them back.
func (r *replica) read(ctx context.Context, place ring.ID, look func(now int64) (expired []string, err error)) error {
	for {
		if err := r.confirm(ctx); err != nil {
			return err
		}
		now := r.k.cfg.Wall().UnixNano()
		r.mu.RLock()
		serves := !r.gone && r.arc.serves(place)
		var expired []string
		var err error
		if serves {
			expired, err = look(now)
		}
		r.mu.RUnlock()
		switch {
		case !serves:
			return r.detour(whyMoved)
		case err != nil || len(expired) == 0:
			return err
		}
		if _, err := r.propose(ctx, command{Expire: expired}); err != nil {
			return err
		}
	}
}
