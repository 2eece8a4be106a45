package pointers

import (
	"context"
	"crypto/rand"
	"errors"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/ring"
)

const writeCall = arcCall[state.Write, written]("pointers.write")

// maxAhead is how far a stamp may be ahead of the arc's clock. It bounds how long a write's
// receipt, and the body of a failed put, are kept, since both stay until the horizon has
// passed the stamp.
const maxAhead = 10 * stampWindow

// written is the leader's reply to a write.
type written struct {
	Outcome state.Outcome `cbor:"1,keyasint"`
	// Clock is a stamp that the arc would accept now.
	Clock     int64  `cbor:"2,keyasint,omitempty"`
	Successor string `cbor:"3,keyasint,omitempty"`
}

// Restamp gives the holders of a new body another stamp, after the arc has refused the first
// because the clocks disagree. It returns the holders that still have the body. It is plumbing
// for package placer.
type Restamp func(ctx context.Context, stamp int64) ([]ring.ID, error)

// Put describes a new version of a key. It is plumbing for package placer.
type Put struct {
	Key string
	// Record is given its Generation and Expires by the arc.
	Record       Record
	TTL          time.Duration
	IfGeneration michord.Generation
	IfAbsent     bool
	// Stamp is the stamp that the record's holders were given.
	Stamp   int64
	Restamp Restamp
}

// Put commits a pointer. Any error other than ErrUncertain means that the pointer was not
// committed, and never will be.
func (rt *Router) Put(ctx context.Context, p Put) (e Entry, created bool, err error) {
	result, err := rt.Publish(ctx, p)
	return result.Entry, result.Created, err
}

// PutResult is what a put did. It is plumbing for package placer.
type PutResult struct {
	Entry   Entry
	Created bool
	// ReplacedWhere is the Where of the version that was replaced, if the new one has another.
	ReplacedWhere string
}

// Publish is Put, and also says what was replaced.
func (rt *Router) Publish(ctx context.Context, p Put) (PutResult, error) {
	w := state.Write{
		Key: p.Key, Request: p.Record.Body, Stamp: p.Stamp,
		Put: &p.Record, TTL: p.TTL, IfGeneration: p.IfGeneration, IfAbsent: p.IfAbsent,
	}
	reply, err := rt.commit(ctx, w, func(stamp int64) (err error) {
		if !p.Record.Inline() {
			p.Record.Holders, err = p.Restamp(ctx, stamp)
		}
		return err
	})
	p.Record.Generation, p.Record.Expires = reply.Outcome.Generation, reply.Outcome.Expires
	entry := Entry{Key: p.Key, Record: p.Record, Successor: reply.Successor}
	return PutResult{Entry: entry, Created: reply.Outcome.Created, ReplacedWhere: reply.Outcome.ReplacedWhere}, err
}

// CheckCondition returns the ErrCondition that a put would meet at this moment, if any.
func (rt *Router) CheckCondition(ctx context.Context, key string, ifGeneration michord.Generation, ifAbsent bool) error {
	e, err := rt.Get(ctx, key)
	if err != nil && !errors.Is(err, michord.ErrNotFound) {
		return err
	}
	if w := (state.Write{Key: key, IfGeneration: ifGeneration, IfAbsent: ifAbsent}); !w.Allows(e.Record.Generation) {
		return explainOutcome(w, state.Outcome{Result: state.ResultConditionFailed, Generation: e.Record.Generation})
	}
	return nil
}

// Delete removes a key. If ifGeneration is not zero, the key must be at that generation.
func (rt *Router) Delete(ctx context.Context, key string, ifGeneration michord.Generation) error {
	w := state.Write{Key: key, Stamp: rt.Stamp(key), IfGeneration: ifGeneration}
	rand.Read(w.Request[:])
	_, err := rt.commit(ctx, w, func(int64) error { return nil })
	return err
}

// Move replaces the holders of an entry, unless the entry has changed. The new holders must
// have been given stamp. If the arc refuses that stamp the error is ErrUnavailable, and the
// next stamp from Stamp will be accepted.
func (rt *Router) Move(ctx context.Context, e Entry, holders []ring.ID, stamp int64) error {
	return rt.move(ctx, e, state.Move{To: holders}, stamp)
}

// Constrain is Move, and also gives the entry another where. body is the id of the holders'
// copies, which take the place of an inline body. It needs feature level 2.
func (rt *Router) Constrain(ctx context.Context, e Entry, where string, body [16]byte, holders []ring.ID, stamp int64) error {
	return rt.move(ctx, e, state.Move{To: holders, Where: where, Body: body}, stamp)
}

func (rt *Router) move(ctx context.Context, e Entry, m state.Move, stamp int64) error {
	m.From = e.Record.Holders
	w := state.Write{Key: e.Key, Stamp: stamp, IfGeneration: e.Record.Generation, Move: &m}
	rand.Read(w.Request[:])
	_, err := rt.commit(ctx, w, func(int64) error { return errClocks })
	return err
}

var errClocks = michord.ErrUnavailable.Errorf("this node's clock and the arc's disagree by more than %v", stampWindow)

// commit sends a write to its arc. If the arc refuses its stamp, it calls restamp and tries
// again with the arc's own time. It does so only if no earlier attempt can still be applied,
// since the new stamp makes it a different write.
func (rt *Router) commit(ctx context.Context, w state.Write, restamp func(stamp int64) error) (written, error) {
	const tries = 3
	for range tries {
		reply, mayBeApplied, err := writeCall.serveOrAsk(ctx, rt, ring.KeyID(w.Key), w, func() []wire.Peer { return nil }, (*replica).serveWrite)
		if err == nil && reply.Outcome.Result != state.ResultBadStamp {
			return reply, explainOutcome(w, reply.Outcome)
		}
		if err == nil {
			rt.noteClock(w.Key, reply.Clock)
			err, w.Stamp = errClocks, reply.Clock
		}
		if mayBeApplied {
			return written{}, michord.ErrUncertain.Errorf("the write to %q may or may not take effect, so read the key to learn which: %w", w.Key, err)
		}
		if reply.Outcome.Result == state.ResultBadStamp {
			err = restamp(w.Stamp)
		}
		if err != nil {
			return written{}, err
		}
	}
	return written{}, errClocks
}

// explainOutcome returns the error for a write that was refused, or nil.
func explainOutcome(w state.Write, o state.Outcome) error {
	switch {
	case o.Result == state.ResultOK:
		return nil
	case o.Result == state.ResultNotFound:
		return notFound(w.Key)
	case o.Generation == 0:
		return michord.ErrCondition.Errorf("%q has no object, so it is not at generation %d", w.Key, w.IfGeneration)
	case w.IfAbsent:
		return michord.ErrCondition.Errorf("%q already exists, at generation %d", w.Key, o.Generation)
	case w.IfGeneration == o.Generation:
		return michord.ErrCondition.Errorf("the copies of %q have moved meanwhile", w.Key)
	}
	return michord.ErrCondition.Errorf("%q is at generation %d, not %d", w.Key, o.Generation, w.IfGeneration)
}

func notFound(key string) error { return michord.ErrNotFound.Errorf("there is no object %q", key) }

// serveWrite proposes a write, if this replica leads the key's arc, and waits until it has
// been applied.
func (r *replica) serveWrite(ctx context.Context, id ring.ID, w state.Write) (written, error) {
	a, role := r.current()
	switch {
	case !role.leading:
		return written{}, r.notLeader("")
	case !a.Serves(id):
		return written{}, r.notLeader(reasonMoved)
	}
	if w.Put != nil && r.host.cfg.DB.Full() {
		return written{}, michord.ErrNoRoom.Errorf("the disk of %s, which keeps the pointer of %q, is full: free some space there", r.host.cfg.Ring.Name(r.host.self), w.Key)
	}
	clock := role.clock(a, r.host.cfg.Wall())
	// The horizon only rises, so the machine would refuse a stamp at or before it. Such a write
	// must not wait for grants first: its sender would meanwhile send it again, and could then no
	// longer be sure that it was not applied.
	if w.Stamp <= a.Horizon || w.Stamp > clock+int64(maxAhead) {
		return written{Outcome: state.Outcome{Result: state.ResultBadStamp}, Clock: clock}, nil
	}
	if w.Put != nil { // The loop may read the record after a local caller has given up.
		w.Put = new(*w.Put)
	}
	if w.Put != nil && !w.Put.MatchesHash() { // Every member would take the record for damage of its own.
		return written{}, michord.ErrUnavailable.Errorf("the body of %q was garbled on its way", w.Key)
	}
	if role.soleVoter {
		if err := r.checkRowsOf(w); err != nil {
			return written{}, err
		}
	}
	o, err := r.propose(ctx, state.Command{Write: &w})
	switch {
	case err != nil:
		return written{}, err
	case o.Result == state.ResultWrongArc:
		return written{}, r.notLeader(reasonMoved)
	case o.Result == state.ResultBadStamp:
		return written{Outcome: o, Clock: clock}, nil
	}
	return written{Outcome: o, Successor: r.host.nodes.successorName(id)}, nil
}
