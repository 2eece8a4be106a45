package pointers

import (
	"context"
	"crypto/rand"
	"errors"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/ring"
	"github.com/michord/michord/internal/wire"
)

const writeCall = arcCall[write, written]("pointers.write")

// maxAhead is how far a stamp may be ahead of the arc's clock. A write's
// receipt, and its body if it fails, are kept until the horizon passes it.
const maxAhead = 10 * stampWindow

type written struct {
	Outcome outcome `cbor:"1,keyasint"`
	// Clock is a stamp that the arc would accept now.
	Clock     int64  `cbor:"2,keyasint,omitempty"`
	Successor string `cbor:"3,keyasint,omitempty"`
}

// Restamp tells holders of a new stamp, where the arc has refused the first for
// a clock that disagrees. It returns those that still have the body.
type Restamp func(ctx context.Context, stamp int64) ([]ring.ID, error)

// Put is a new version of a key.
type Put struct {
	Key string
	// Record is given its Generation and Expires by the arc.
	Record       Record
	TTL          time.Duration
	IfGeneration michord.Generation
	IfAbsent     bool
	// Stamp is what the record's holders were given.
	Stamp   int64
	Restamp Restamp
}

// Put commits a pointer. Any error but ErrUncertain means that it never will be.
func (k *Keeper) Put(ctx context.Context, p Put) (e Entry, created bool, err error) {
	w := write{
		Key: p.Key, Request: p.Record.Body, Stamp: p.Stamp,
		Put: &p.Record, TTL: p.TTL, IfGeneration: p.IfGeneration, IfAbsent: p.IfAbsent,
	}
	reply, err := k.commit(ctx, w, func(stamp int64) (err error) {
		if !p.Record.Inline() {
			p.Record.Holders, err = p.Restamp(ctx, stamp)
		}
		return err
	})
	p.Record.Generation, p.Record.Expires = reply.Outcome.Generation, reply.Outcome.Expires
	return Entry{Key: p.Key, Record: p.Record, Successor: reply.Successor}, reply.Outcome.Created, err
}

// Check returns the ErrCondition that a put would meet at this moment, if any.
func (k *Keeper) Check(ctx context.Context, key string, ifGeneration michord.Generation, ifAbsent bool) error {
	e, err := k.Get(ctx, key)
	if err != nil && !errors.Is(err, michord.ErrNotFound) {
		return err
	}
	if w := (write{Key: key, IfGeneration: ifGeneration, IfAbsent: ifAbsent}); !w.allows(e.Record.Generation) {
		return w.explain(outcome{Result: unmet, Generation: e.Record.Generation})
	}
	return nil
}

// Delete removes a key, if it has that generation or that is zero.
func (k *Keeper) Delete(ctx context.Context, key string, ifGeneration michord.Generation) error {
	w := write{Key: key, Stamp: k.Stamp(key), IfGeneration: ifGeneration}
	rand.Read(w.Request[:])
	_, err := k.commit(ctx, w, func(int64) error { return nil })
	return err
}

// Move replaces the holders of an entry, unless it has changed. The new holders
// among them were given stamp. A stamp that the arc refuses is ErrUnavailable,
// and the next one from Stamp will do.
func (k *Keeper) Move(ctx context.Context, e Entry, holders []ring.ID, stamp int64) error {
	w := write{Key: e.Key, Stamp: stamp, IfGeneration: e.Record.Generation, Move: &move{From: e.Record.Holders, To: holders}}
	rand.Read(w.Request[:])
	_, err := k.commit(ctx, w, func(int64) error { return errClocks })
	return err
}

var errClocks = michord.ErrUnavailable.Errorf("this node's clock and the arc's disagree by more than %v", stampWindow)

func (k *Keeper) commit(ctx context.Context, w write, restamp func(stamp int64) error) (written, error) {
	const tries = 3
	for range tries {
		reply, doubt, err := writeCall.serveOrAsk(ctx, k, ring.KeyID(w.Key), w, func() []wire.Peer { return nil }, (*replica).serveWrite)
		if err == nil && reply.Outcome.Result != misdated {
			return reply, w.explain(reply.Outcome)
		}
		if err == nil {
			k.noteClock(w.Key, reply.Clock)
			err, w.Stamp = errClocks, reply.Clock
		}
		if doubt {
			return written{}, michord.ErrUncertain.Errorf("the write to %q may or may not take effect, so read the key to learn which: %w", w.Key, err)
		}
		if reply.Outcome.Result == misdated {
			err = restamp(w.Stamp)
		}
		if err != nil {
			return written{}, err
		}
	}
	return written{}, errClocks
}

func (w write) explain(o outcome) error {
	switch {
	case o.Result == done:
		return nil
	case o.Result == absent:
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

func (r *replica) serveWrite(ctx context.Context, place ring.ID, w write) (written, error) {
	a, s := r.view()
	switch {
	case !s.leading:
		return written{}, r.detour("")
	case !a.serves(place):
		return written{}, r.detour(whyMoved)
	}
	if w.Put != nil && r.k.cfg.DB.Full() {
		return written{}, michord.ErrNoRoom.Errorf("the disk of %s, which keeps the pointer of %q, is full: free some space there", r.k.cfg.Ring.Name(r.k.self), w.Key)
	}
	clock := s.clock(a, r.k.cfg.Wall())
	if w.Stamp > clock+int64(maxAhead) {
		return written{Outcome: outcome{Result: misdated}, Clock: clock}, nil
	}
	if w.Put != nil { // the loop may read it after a local caller has given up
		w.Put = new(*w.Put)
	}
	if w.Put != nil && !w.Put.intact() { // every member would take it for damage of its own
		return written{}, michord.ErrUnavailable.Errorf("the body of %q was garbled on its way", w.Key)
	}
	if s.alone {
		if err := r.checkRowsOf(w); err != nil {
			return written{}, err
		}
	}
	o, err := r.propose(ctx, command{Write: &w})
	switch {
	case err != nil:
		return written{}, err
	case o.Result == elsewhere:
		return written{}, r.detour(whyMoved)
	case o.Result == misdated:
		return written{Outcome: o, Clock: clock}, nil
	}
	return written{Outcome: o, Successor: r.k.successorName(place)}, nil
}
