package subscription

import (
	"bytes"
	"errors"
	"slices"

	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/ring"
)

const (
	// grantWindow bounds the unacknowledged bytes in a session, past which no grant is sent.
	// Grants carry inline bodies, and must not crowd out heartbeats on a slow link.
	grantWindow = 32 << 10
	// maxGrants bounds the single grants that the leader of one arc keeps track of.
	maxGrants = 1 << 18
	// A new session is sent the pointers that it mirrors, up to mirrorFillRows. Otherwise it is
	// sent those whose bodies it holds, among the arc's first holderFillRows.
	mirrorFillRows = 1 << 14
	holderFillRows = 1 << 12
	fillPageRows   = 64
)

// fill is the leader's progress in sending a new session the pointers that exist already.
type fill struct {
	// ranges are the rows still to be looked at, and rows how many more may be.
	ranges []state.RowRange
	rows   int
}

func (s *session) mirrors(key string) bool {
	return slices.ContainsFunc(s.open.Mirror, func(prefix string) bool { return isUnder(key, prefix) })
}

func (t *Table) changeGrant(s *session, change GrantChange) *Update {
	u := t.update(s, change.size())
	u.Grants = append(u.Grants, change)
	return u
}

// startGrants gives a new session its first grants.
func (t *Table) startGrants(s *session) error {
	if s.open.Member { // It has a grant on every row, except those that it is told of.
		for _, k := range t.keys {
			if k.revoked {
				t.changeGrant(s, GrantChange{ID: k.id})
			}
		}
		return nil
	}
	prefixes, rows := s.open.Mirror, mirrorFillRows
	if len(prefixes) == 0 {
		prefixes, rows = []string{""}, holderFillRows
	}
	s.grants, s.fill.rows = map[ring.ID]uint64{}, rows
	for _, prefix := range prefixes {
		from := state.PointerRow(prefix)
		s.fill.ranges = append(s.fill.ranges, state.RowRange{From: from, To: from.PrefixEnd()})
	}
	return errors.Join(t.want(s, s.open.Want), t.continueFill(s))
}

// continueFill sends as much of the fill as the session's window allows.
func (t *Table) continueFill(s *session) error {
	for f := &s.fill; len(f.ranges) > 0 && f.rows > 0 && s.unacked < grantWindow/2; {
		r := &f.ranges[0]
		page, err := t.machine.Rows.Scan(t.machine.Arc.Span, r.From, r.To, fillPageRows)
		if err != nil {
			f.ranges = nil
			return err
		}
		f.rows -= fillPageRows
		for _, row := range page.Rows {
			if s.unacked >= grantWindow {
				r.From, f.rows = row.Key, f.rows+fillPageRows
				return nil
			}
			// A record that names a holder has its identifier verbatim. Decoding every row would
			// stall a new leader, at which all the readers open their sessions at once.
			if len(s.open.Mirror) == 0 && !bytes.Contains(row.Value, s.node[:]) {
				continue
			}
			key := row.Key.ObjectKey()
			id := ring.KeyID(key)
			if _, granted := s.grants[id]; granted || t.keys[id] != nil {
				continue // A key that is being written is offered when the write ends.
			}
			record, err := state.DecodeRecord(row.Value)
			if err != nil {
				f.ranges = nil
				return err
			}
			t.offer(s, key, id, &record)
		}
		if r.From = page.Next; !page.More {
			f.ranges = f.ranges[1:]
		}
	}
	return nil
}

// want grants the keys that a subscriber has read. One that is being written is granted afterwards.
func (t *Table) want(s *session, keys []string) error {
	for _, key := range keys {
		if s.unacked >= grantWindow {
			break // A subscriber never releases a key that it was not granted, so it is not tracked.
		}
		id := ring.KeyID(key)
		if s.open.Member || !t.machine.Arc.Serves(id) || !t.track(s, id) || t.keys[id] != nil {
			continue
		}
		record, err := t.machine.Record(key)
		if err != nil {
			return err
		}
		if record == nil && s.grants[id] == 0 {
			t.forget(s, id)
		}
		t.offer(s, key, id, record)
	}
	return nil
}

// offer grants a key to a session that has asked for it, mirrors it or holds its body. The key
// must not be in t.keys, and record is its current one, or nil.
//
// A grant is optional: a subscriber without one reads as it would have, and asks again.
func (t *Table) offer(s *session, key string, id ring.ID, record *state.Record) {
	_, wanted := s.grants[id]
	mirrored := s.mirrors(key)
	if record == nil || s.unacked >= grantWindow {
		return
	}
	if !mirrored && !wanted && (!slices.Contains(record.Holders, s.node) || !t.track(s, id)) {
		return
	}
	if !mirrored || wanted {
		s.grants[id] = s.sent + 1
	}
	t.changeGrant(s, GrantChange{ID: id, Record: record})
}

// track notes a session's interest in a key, and reports whether there was room for that.
func (t *Table) track(s *session, id ring.ID) bool {
	if _, known := s.grants[id]; known {
		return true
	}
	if t.grantCount >= maxGrants {
		return false
	}
	s.grants[id], t.grantCount = 0, t.grantCount+1
	return true
}

func (t *Table) forget(s *session, id ring.ID) {
	delete(s.grants, id)
	t.grantCount--
}

// release forgets the grants that a subscriber has given up. A release may have crossed a new
// grant of the same key, which the subscriber will then hold. So it counts only if the
// subscriber had already applied the update that last granted the key.
func (t *Table) release(s *session, ids []ring.ID, acked uint64) {
	for _, id := range ids {
		if granted, known := s.grants[id]; known && granted <= acked {
			t.forget(s, id)
		}
	}
}
