package pointers

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/metrics"
	"github.com/michord/michord/internal/ring"
	"github.com/michord/michord/internal/wire"
)

const readCall = arcCall[readRequest, readReply]("pointers.read")

// secondOpinion is how long a stale read waits for the leader, where the member
// that it asked may be far behind.
const secondOpinion = 1500 * time.Millisecond

type readRequest struct {
	Key    string  `cbor:"1,keyasint"`
	Stale  bool    `cbor:"2,keyasint,omitempty"`
	Errand *Errand `cbor:"3,keyasint,omitempty"`
}

type readReply struct {
	Record    *Record `cbor:"1,keyasint,omitempty"`
	Successor string  `cbor:"2,keyasint,omitempty"`
	// Sure marks a linearizable answer, and Cold one from a member that has not
	// heard from a leader lately.
	Sure bool `cbor:"3,keyasint,omitempty"`
	Cold bool `cbor:"4,keyasint,omitempty"`
	// Sender is the holder that was told of the errand.
	Sender ring.ID `cbor:"5,keyasint,omitzero"`
}

// Errand asks the member that answers a read to have a holder send the body too.
type Errand struct {
	Reader wire.Peer          `cbor:"1,keyasint"`
	Ticket uint64             `cbor:"2,keyasint"`
	Place  metrics.Coordinate `cbor:"3,keyasint,omitzero"`
	// Has is a body that the reader is fetching already.
	Has [16]byte `cbor:"4,keyasint,omitzero"`
}

// OnErrand has f run the errands, and return the holder that it told, if any. f
// must not wait. Call it before Start.
func (k *Keeper) OnErrand(f func(Errand, Record) ring.ID) { k.onErrand = f }

// Get reads a pointer linearizably.
func (k *Keeper) Get(ctx context.Context, key string) (Entry, error) {
	e, _, err := k.Read(ctx, key, false, nil)
	return e, err
}

// Read also returns the holder that was told of the errand, if any. A stale read
// asks the nearest member of the arc, which needs no majority. Its ErrNotFound is
// still certain: only the leader may say that.
func (k *Keeper) Read(ctx context.Context, key string, stale bool, errand *Errand) (Entry, ring.ID, error) {
	place, req := ring.KeyID(key), readRequest{Key: key, Stale: stale, Errand: errand}
	reply, _, err := readCall.serveOrAsk(ctx, k, place, req, func() []wire.Peer {
		if stale {
			return k.nearestMembers(place)
		}
		return nil
	}, (*replica).serveRead)
	if err == nil && !reply.Sure && (reply.Record == nil || reply.Cold) {
		reply, err = k.askLeader(ctx, place, req, reply)
	}
	if err != nil {
		return Entry{}, ring.ID{}, err
	}
	e, err := reply.entry(key)
	return e, reply.Sender, err
}

// askLeader falls back on a doubtful answer that has a record.
func (k *Keeper) askLeader(ctx context.Context, place ring.ID, req readRequest, doubtful readReply) (readReply, error) {
	if req.Stale = false; doubtful.Record != nil {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, secondOpinion)
		defer cancel()
	}
	reply, err := readCall.do(ctx, k, place, req)
	if doubtful.Record != nil && errors.Is(err, michord.ErrUnavailable) {
		return doubtful, nil
	}
	return reply, err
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

func (r *replica) serveRead(ctx context.Context, place ring.ID, req readRequest) (readReply, error) {
	reply, err := r.lookUp(ctx, place, req)
	if err == nil && reply.Record != nil && req.Errand != nil && r.k.onErrand != nil {
		reply.Sender = r.k.onErrand(*req.Errand, *reply.Record)
	}
	return reply, err
}

func (r *replica) lookUp(ctx context.Context, place ring.ID, req readRequest) (reply readReply, err error) {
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
	if r.gone || r.withdrawn() || !r.arc.Span.Contains(place) {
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
		// A leader that has withdrawn since it was confirmed has gone back to what is on disk.
		serves := r.leading && !r.gone && r.arc.serves(place)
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
