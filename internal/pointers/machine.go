package pointers

import (
	"slices"

	"github.com/michord/michord/internal/codec"
	"github.com/michord/michord/internal/ring"
)

// machine is an arc's state machine. Given the same commands, every member's
// has the same arc and rows: it reads no clock and no other state.
type machine struct {
	arc     arc
	shelves shelves

	// What the commands have left for the replica to do, which clears it.
	children []child
	changes  []Change
}

// child is the new half of a split.
type child struct {
	arc     arc
	shelves []shelf
	// index is that of the split's entry. The replica sets it.
	index uint64
}

// Change is a committed change to a key. Old or New is nil where it had, or
// has, no object.
type Change struct {
	Key      string
	Old, New *Record
}

// apply fails only if the disk does, or a row is damaged.
func (m *machine) apply(c command) (outcome, error) {
	m.arc.Horizon, m.arc.Level = max(m.arc.Horizon, c.Horizon), max(m.arc.Level, c.Level)
	took := true
	switch {
	case c.Write != nil:
		return m.applyOnce(*c.Write, c.Now)
	case c.Reshape != nil:
		took = m.reshape(*c.Reshape)
	case c.Handover != nil:
		took = m.takeOver(*c.Handover)
	}
	if !took {
		return outcome{Result: unmet}, nil
	}
	for _, key := range c.Expire {
		if m.arc.serves(ring.KeyID(key)) {
			if _, err := m.unexpired(key, c.Now); err != nil {
				return outcome{}, err
			}
		}
	}
	return outcome{}, nil
}

func (m *machine) applyOnce(w write, now int64) (outcome, error) {
	if !m.arc.serves(ring.KeyID(w.Key)) {
		return outcome{Result: elsewhere}, nil
	}
	if w.Stamp <= m.arc.Horizon {
		return outcome{Result: misdated}, nil
	}
	receipt := receiptRow(w.Stamp, w.Request, w.Key)
	switch kept, err := m.shelves.get(receipt); {
	case err != nil:
		return outcome{}, err
	case kept != nil:
		return decodeRow[outcome](kept)
	}
	old, err := m.unexpired(w.Key, now)
	if err != nil {
		return outcome{}, err
	}
	// A refusal gets a receipt too, or a late copy of the request might succeed.
	o := m.change(w, old, now)
	m.shelves.set(receipt, codec.Encode(o))
	return o, nil
}

func (m *machine) change(w write, old *Record, now int64) (o outcome) {
	if old != nil {
		o.Generation = old.Generation
	}
	switch {
	case !w.allows(o.Generation):
		o.Result = unmet
	case w.Put != nil:
		m.arc.Generation++
		next := *w.Put
		next.Generation = m.arc.Generation
		if w.TTL > 0 {
			next.Expires = now + int64(w.TTL)
		}
		m.replace(w.Key, old, &next)
		return outcome{Generation: next.Generation, Expires: next.Expires, Created: old == nil}
	case old == nil:
		o.Result = absent
	case w.Move == nil:
		m.replace(w.Key, old, nil)
	case !slices.Equal(old.Holders, w.Move.From) || len(w.Move.To) == 0:
		o.Result = unmet
	default:
		next := *old
		next.Holders = w.Move.To
		m.replace(w.Key, old, &next)
	}
	return o
}

// record returns nil for a key that has none.
func (m *machine) record(key string) (*Record, error) {
	value, err := m.shelves.get(pointerRow(key))
	if value == nil {
		return nil, err
	}
	r, err := decodeRecord(value)
	if err != nil {
		return nil, err
	}
	return &r, nil
}

// unexpired deletes a record whose time has come, so that it stays gone under
// a later leader whose clock is behind.
func (m *machine) unexpired(key string, now int64) (*Record, error) {
	r, err := m.record(key)
	if err == nil && r != nil && r.expired(now) {
		m.replace(key, r, nil)
		return nil, nil
	}
	return r, err
}

func (m *machine) replace(key string, old, next *Record) {
	if old != nil && old.Expires != 0 {
		m.shelves.set(expiryRow(old.Expires, key), nil)
	}
	if next == nil {
		m.shelves.set(pointerRow(key), nil)
	} else {
		m.shelves.set(pointerRow(key), codec.Encode(next))
		if next.Expires != 0 {
			m.shelves.set(expiryRow(next.Expires, key), []byte{1})
		}
	}
	m.changes = append(m.changes, Change{Key: key, Old: old, New: next})
}

func (m *machine) reshape(r reshape) bool {
	a := &m.arc
	if !r.fits(*a) {
		return false
	}
	a.Revision++
	without := func(number uint64) []member {
		return slices.DeleteFunc(slices.Clone(a.Members), func(m member) bool { return m.Number == number })
	}
	switch {
	case r.Seat != nil:
		a.Members = append(without(r.Seat.Number), *r.Seat)
		a.NextNumber = max(a.NextNumber, r.Seat.Number+1)
	case r.Unseat != 0:
		a.Members = without(r.Unseat)
	case r.Split != nil:
		m.abandon()
		a.Version++
		c := child{arc: *a}
		c.arc.Group, c.arc.Span.End = r.Split.Child, r.Split.At
		c.shelves, m.shelves.list = cut(m.shelves.list, c.arc.Span)
		a.Before, a.Span.Start = r.Split.Child, r.Split.At
		m.children = append(m.children, c)
	case r.Freeze:
		m.abandon()
		a.Frozen = true
	case r.Abandon:
		m.abandon()
	case r.Annex != nil:
		m.abandon()
		if gap := (ring.Span{Start: r.Annex.Start, End: a.Span.Start}); gap.Start != gap.End {
			m.shelves.list = append(slices.Clone(m.shelves.list), freshShelf(gap))
			a.Version++
		}
		a.Span.Start, a.Before, a.Generation = r.Annex.Start, r.Annex.Before, max(a.Generation, r.Annex.Generation)
	}
	return true
}

func (m *machine) abandon() {
	if in := m.arc.Incoming; in != nil {
		m.shelves.discard(in.Span)
		m.arc.Incoming = nil
	}
}

func (m *machine) takeOver(h handover) bool {
	a := &m.arc
	current := a.Incoming != nil && a.Incoming.Attempt == h.Attempt
	switch {
	case current && h.Step <= a.Incoming.Steps: // a retry
	case h.Begin != nil:
		if a.Frozen || !a.follows(*h.Begin) {
			return false
		}
		m.abandon()
		a.Revision++
		a.Incoming = &incoming{Attempt: h.Attempt, Span: h.Begin.Span}
		m.shelves.list = append(slices.Clone(m.shelves.list), freshShelf(h.Begin.Span))
	case !current || h.Step != a.Incoming.Steps+1:
		return false
	case h.Extend != nil && h.Extend.Span != a.Incoming.Span,
		slices.ContainsFunc(h.Cells, func(c cell) bool { return c.Row.check() != nil || !a.Incoming.Span.Contains(c.Row.place()) }):
		return false
	default:
		a.Incoming = &incoming{Attempt: h.Attempt, Span: a.Incoming.Span, Steps: h.Step}
		for _, c := range h.Cells {
			m.shelves.set(c.Row, c.Value)
		}
		if h.Extend != nil {
			a.extend(*h.Extend)
		}
	}
	return true
}

// extend makes a the owner of the span of the arc before it.
func (a *arc) extend(over arc) {
	a.Revision++
	a.Span.Start, a.Before, a.Incoming = over.Span.Start, over.Before, nil
	a.Version = max(a.Version, over.Version) + 1
	a.Generation = max(a.Generation, over.Generation)
	a.Horizon = max(a.Horizon, over.Horizon)
	a.Level = max(a.Level, over.Level)
}
