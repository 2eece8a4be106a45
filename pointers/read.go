package pointers

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/metrics"
	"github.com/michord/michord/pointers/internal/plan"
	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/ring"
)

const readCall = arcCall[readRequest, readReply]("pointers.read")

// leaderCheckTimeout is how long a stale read waits for the leader, if the member that it
// asked may be far behind.
const leaderCheckTimeout = 1500 * time.Millisecond

type readRequest struct {
	Key     string         `cbor:"1,keyasint"`
	Stale   bool           `cbor:"2,keyasint,omitempty"`
	Forward *ForwardedRead `cbor:"3,keyasint,omitempty"`
	// Leased asks any member, which answers only if it has a lease.
	Leased bool `cbor:"4,keyasint,omitempty"`
}

type readReply struct {
	Record    *Record `cbor:"1,keyasint,omitempty"`
	Successor string  `cbor:"2,keyasint,omitempty"`
	// Linearizable marks an answer from the leader. OutOfTouch marks one from a member that has
	// not heard from a leader lately.
	Linearizable bool `cbor:"3,keyasint,omitempty"`
	OutOfTouch   bool `cbor:"4,keyasint,omitempty"`
	// Sender is the holder to which the read was forwarded, if any.
	Sender ring.ID `cbor:"5,keyasint,omitzero"`
}

// ForwardedRead asks the member that answers a read to also have a holder send the body
// straight to the reader. That saves the reader a one-way trip. It is plumbing for package
// placer.
type ForwardedRead struct {
	Reader wire.Peer `cbor:"1,keyasint"`
	// RequestID lets the reader match the body to its read.
	RequestID uint64 `cbor:"2,keyasint"`
	// Coordinate is the reader's network coordinate, by which the nearest holder is chosen.
	Coordinate metrics.Coordinate `cbor:"3,keyasint,omitzero"`
	// Has is a body that the reader is fetching already.
	Has [16]byte `cbor:"4,keyasint,omitzero"`
}

// OnForwardedRead has f forward reads. f returns the holder that it chose, if any, and must
// not block. Call it before Start.
func (h *Host) OnForwardedRead(f func(ForwardedRead, Record) ring.ID) { h.onForwardedRead = f }

// Get reads a pointer linearizably, at its arc's leader. It takes no lease, so it suits reads
// that will not be repeated.
func (rt *Router) Get(ctx context.Context, key string) (Entry, error) {
	reply, err := rt.readAtArc(ctx, ring.KeyID(key), readRequest{Key: key})
	if err != nil {
		return Entry{}, err
	}
	return reply.entry(key)
}

// Read reads a pointer for a client, when [Router.Local] could not. It also returns the holder to
// which the read was forwarded, if any.
//
// A linearizable read is answered by the leader, or by a nearer member under its lease. It asks
// for a grant meanwhile, so that the next read of the key is local. A stale read asks the nearest
// member, and needs no quorum. Its ErrNotFound is still certain, because only the leader may give
// that answer.
func (rt *Router) Read(ctx context.Context, key string, stale bool, forward *ForwardedRead) (Entry, ring.ID, error) {
	id, req := ring.KeyID(key), readRequest{Key: key, Stale: stale, Forward: forward}
	var reply readReply
	var err error
	var member wire.Peer
	var nearer bool
	if !stale {
		rt.askForGrant(id, key)
		member, nearer = rt.nearerMember(id)
	}
	if nearer {
		reply, err = rt.raceMember(ctx, id, member, req)
	} else {
		reply, err = rt.readAtArc(ctx, id, req)
	}
	if err != nil {
		return Entry{}, ring.ID{}, err
	}
	e, err := reply.entry(key)
	return e, reply.Sender, err
}

func (rt *Router) readAtArc(ctx context.Context, id ring.ID, req readRequest) (readReply, error) {
	reply, _, err := readCall.serveOrAsk(ctx, rt, id, req, func() []wire.Peer {
		if req.Stale {
			return rt.nearestMembers(id)
		}
		return nil
	}, (*replica).serveRead)
	if err == nil && !reply.Linearizable && (reply.Record == nil || reply.OutOfTouch) {
		return rt.askLeader(ctx, id, req, reply)
	}
	return reply, err
}

// askLeader repeats a stale read at the leader. If the leader is unavailable, it falls back on
// the doubtful answer, provided that this has a record.
func (rt *Router) askLeader(ctx context.Context, id ring.ID, req readRequest, doubtful readReply) (readReply, error) {
	if req.Stale = false; doubtful.Record != nil {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, leaderCheckTimeout)
		defer cancel()
	}
	reply, err := readCall.do(ctx, rt, id, req)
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

// nearestMembers guesses the members of an identifier's arc, and returns the nearest first.
func (rt *Router) nearestMembers(id ring.ID) []wire.Peer {
	nodes := plan.IdealMembers(rt.cfg.Ring.Clockwise(id), state.Arc{}, rt.nodes.replicaCount(), 0)
	distance := func(m ring.Member) time.Duration {
		rtt, _ := rt.distance(m.Peer.ID)
		return rtt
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

// distance estimates the time that a call to a node takes, and reports whether there is a link to it.
func (rt *Router) distance(node ring.ID) (time.Duration, bool) {
	if rtt, linked := rt.cfg.Endpoint.RTT(node); linked {
		return rtt, true
	}
	return 2 * unknownRTT, false // It takes a handshake, and then the call.
}

func (r *replica) serveRead(ctx context.Context, id ring.ID, req readRequest) (readReply, error) {
	if req.Leased {
		return r.serveLeasedRead(id, req), nil
	}
	reply, err := r.readPointer(ctx, id, req)
	if err == nil && reply.Record != nil && req.Forward != nil && r.host.onForwardedRead != nil {
		reply.Sender = r.host.onForwardedRead(*req.Forward, *reply.Record)
	}
	return reply, err
}

func (r *replica) readPointer(ctx context.Context, id ring.ID, req readRequest) (reply readReply, err error) {
	reply.Successor = r.host.nodes.successorName(id)
	if _, role := r.current(); req.Stale && !role.hasLease(r.host.cfg.now()) {
		reply.OutOfTouch = !time.Now().Before(role.noVoteUntil)
		reply.Record, err = r.readLocal(id, req.Key)
		if reply.Record != nil && reply.Record.Expired(r.host.cfg.Wall().UnixNano()) {
			reply.Record = nil
		}
		return reply, err
	}
	reply.Linearizable = true
	err = r.readLinearizable(ctx, id, func(now int64) (expired []string, err error) {
		if reply.Record, err = r.machine.Record(req.Key); reply.Record != nil && reply.Record.Expired(now) {
			return []string{req.Key}, nil
		}
		return nil, err
	})
	return reply, err
}

// readLocal reads whatever this replica has, even while its arc is frozen.
func (r *replica) readLocal(id ring.ID, key string) (*Record, error) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	if r.role.unavailable || r.quarantined() || !r.machine.Arc.Span.Contains(id) {
		return nil, &notLeaderError{Reason: reasonMoved}
	}
	return r.machine.Record(key)
}

// readLinearizable runs look on a state that has every write acknowledged before the call. If
// look returns keys that have expired, their deletion is committed and look runs again.
// Otherwise a later leader with a slower clock could bring back a key that a read has found
// gone.
func (r *replica) readLinearizable(ctx context.Context, id ring.ID, look func(now int64) (expired []string, err error)) error {
	for {
		if err := r.confirmLeadership(ctx); err != nil {
			return err
		}
		now := r.host.cfg.Wall().UnixNano()
		r.mu.RLock()
		// A leader that has been quarantined since it was confirmed has gone back to what is on disk.
		serves := r.role.leading && !r.role.unavailable && r.machine.Arc.Serves(id)
		var expired []string
		var err error
		if serves {
			expired, err = look(now)
		}
		r.mu.RUnlock()
		switch {
		case !serves:
			return r.notLeader(reasonMoved)
		case err != nil || len(expired) == 0:
			return err
		}
		if _, err := r.propose(ctx, state.Command{Expire: expired}); err != nil {
			return err
		}
	}
}
