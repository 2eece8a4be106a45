package state

import (
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/codec"
	"github.com/michord/michord/ring"
)

// Write changes one key. It is a put if Put is set, a change of the body's holders if Move is
// set, and otherwise a delete.
//
// A write may reach the log more than once, because its sender retries when it gets no answer.
// Two rules make it take effect at most once. The first copy leaves a receipt, a row with its
// outcome, and later copies only return that. And a write whose stamp is at or before the
// arc's horizon is refused. So a receipt is needed only until the horizon has passed its
// stamp, and can then be deleted.
type Write struct {
	Key string `cbor:"1,keyasint"`
	// Request identifies the write, and Stamp is when it was begun, in Unix nanoseconds. Both are
	// the same in every retry. The request of a put is the id of its body.
	Request [16]byte `cbor:"2,keyasint"`
	Stamp   int64    `cbor:"3,keyasint"`

	Put  *Record       `cbor:"4,keyasint,omitempty"`
	TTL  time.Duration `cbor:"5,keyasint,omitempty"`
	Move *Move         `cbor:"6,keyasint,omitempty"`

	IfGeneration michord.Generation `cbor:"7,keyasint,omitempty"`
	IfAbsent     bool               `cbor:"8,keyasint,omitempty"`
}

// Move replaces the holders of a body. It takes effect only if they are still From, so that
// two repairs cannot undo each other.
type Move struct {
	From []ring.ID `cbor:"1,keyasint"`
	To   []ring.ID `cbor:"2,keyasint"`
	// Where, if it is set, replaces the record's. Body is then the id of the copies that To have,
	// which is a new one if the record was inline. Both need feature level 2.
	Where string   `cbor:"3,keyasint,omitempty"`
	Body  [16]byte `cbor:"4,keyasint,omitzero"`
}

// Allows reports whether the write's conditions hold for a key at the given generation, which
// is zero if the key has no object.
func (w Write) Allows(current michord.Generation) bool {
	return (!w.IfAbsent || current == 0) && (w.IfGeneration == 0 || w.IfGeneration == current)
}

// Result says whether a command took effect. Its numbers are stored in receipts.
type Result uint8

const (
	ResultOK Result = iota
	// ResultNotFound means that the key has no object.
	ResultNotFound
	// ResultConditionFailed means that a write's condition does not hold, or that a change to the
	// arc was out of date.
	ResultConditionFailed
	// ResultBadStamp means that the write's stamp is outside the range that the arc accepts.
	ResultBadStamp
	// ResultWrongArc means that the arc does not serve the key.
	ResultWrongArc
)

// Outcome is the result of applying a command.
type Outcome struct {
	Result Result `cbor:"1,keyasint,omitempty"`
	// Generation is the key's new generation after a put, and otherwise the one that it had.
	Generation michord.Generation `cbor:"2,keyasint,omitempty"`
	Expires    int64              `cbor:"3,keyasint,omitempty"`
	Created    bool               `cbor:"4,keyasint,omitempty"`
	// ReplacedWhere is the Where of the version that a put replaced, if the new one has another.
	ReplacedWhere string `cbor:"5,keyasint,omitempty"`
}

// levelReplacedWhere is the arc's feature level from which an outcome has ReplacedWhere. Below it,
// a member of the first release would store another receipt.
const levelReplacedWhere = 2

// applyOnce applies a write, unless a receipt shows that it has been applied already.
func (m *Machine) applyOnce(w Write, now int64) (Outcome, error) {
	if !m.Arc.Serves(ring.KeyID(w.Key)) {
		return Outcome{Result: ResultWrongArc}, nil
	}
	if w.Stamp <= m.Arc.Horizon {
		return Outcome{Result: ResultBadStamp}, nil
	}
	receipt := ReceiptRow(w.Stamp, w.Request, w.Key)
	switch kept, err := m.Rows.Get(receipt); {
	case err != nil:
		return Outcome{}, err
	case kept != nil:
		return decodeRow[Outcome](kept)
	}
	old, err := m.liveRecord(w.Key, now)
	if err != nil {
		return Outcome{}, err
	}
	// A refused write gets a receipt too. Otherwise a delayed copy of the request might
	// succeed after the client had been told that it failed.
	o := m.applyWrite(w, old, now)
	m.Rows.Set(receipt, codec.Encode(o))
	return o, nil
}

// applyWrite checks a write's conditions against the key's current record, which may be nil,
// and carries it out.
func (m *Machine) applyWrite(w Write, old *Record, now int64) (o Outcome) {
	if old != nil {
		o.Generation = old.Generation
	}
	switch {
	case !w.Allows(o.Generation):
		o.Result = ResultConditionFailed
	case w.Put != nil:
		m.Arc.Generation++
		next := *w.Put
		next.Generation = m.Arc.Generation
		if w.TTL > 0 {
			next.Expires = now + int64(w.TTL)
		}
		m.replace(w.Key, old, &next)
		o = Outcome{Generation: next.Generation, Expires: next.Expires, Created: old == nil}
		if old != nil && old.Where != next.Where && m.Arc.Level >= levelReplacedWhere {
			o.ReplacedWhere = old.Where
		}
	case old == nil:
		o.Result = ResultNotFound
	case w.Move == nil:
		m.replace(w.Key, old, nil)
	case !slices.Equal(old.Holders, w.Move.From) || len(w.Move.To) == 0:
		o.Result = ResultConditionFailed
	default:
		next := *old
		next.Holders = w.Move.To
		if w.Move.Where != "" {
			next.Where, next.Body, next.Data = w.Move.Where, w.Move.Body, nil
		}
		m.replace(w.Key, old, &next)
	}
	return o
}

// liveRecord returns a key's record, or nil if it has none or that has expired. It deletes an
// expired record, so that the key stays gone under a later leader whose clock is behind.
func (m *Machine) liveRecord(key string, now int64) (*Record, error) {
	r, err := m.Record(key)
	if err == nil && r != nil && r.Expired(now) {
		m.replace(key, r, nil)
		return nil, nil
	}
	return r, err
}

// replace stores a key's next record, or deletes the key if that is nil. It keeps the index of
// expiries in step.
func (m *Machine) replace(key string, old, next *Record) {
	if old != nil && old.Expires != 0 {
		m.Rows.Set(ExpiryRow(old.Expires, key), nil)
	}
	if next == nil {
		m.Rows.Set(PointerRow(key), nil)
	} else {
		m.Rows.Set(PointerRow(key), codec.Encode(next))
		if next.Expires != 0 {
			m.Rows.Set(ExpiryRow(next.Expires, key), []byte{1})
		}
	}
	change := Change{Key: key, Old: old, New: next}
	if old == nil || next == nil || old.Generation != next.Generation {
		change.Position = m.Arc.AdvanceChanged()
	}
	m.Changes = append(m.Changes, change)
}
