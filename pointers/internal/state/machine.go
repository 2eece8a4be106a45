package state

import (
	"cmp"

	"github.com/michord/michord/ring"
)

// Machine is one replica's copy of an arc's state. It is not safe for concurrent use.
type Machine struct {
	Arc  Arc
	Rows RowStore

	// Children and Changes collect the splits and the changes to keys that commands have made. The
	// replica acts on them, and clears them.
	Children []SplitChild
	Changes  []Change
}

// SplitChild is the new half of a split.
type SplitChild struct {
	Arc      Arc
	Segments []Segment
	// Index is the index of the split's entry in the parent's log. The replica sets it.
	Index uint64
}

// Change is a committed change to a key. Old is nil if the key had no object, and New is nil
// if it now has none.
type Change struct {
	Key      string
	Old, New *Record
	// Position is the arc's change clock after a put or a delete. It is zero for a move.
	Position int64
}

// Apply carries out a committed command. A command that is refused has an outcome that says
// so. An error means that the disk has failed or that a row is damaged, and the machine may
// then be left in the middle of the command.
func (m *Machine) Apply(c Command) (Outcome, error) {
	m.Arc.Horizon, m.Arc.Level = max(m.Arc.Horizon, c.Horizon), max(m.Arc.Level, c.Level)
	took := true
	switch {
	case c.Write != nil:
		return m.applyOnce(*c.Write, c.Now)
	case c.ArcChange != nil:
		took = m.ApplyArcChange(*c.ArcChange)
	case c.Leased != nil:
		m.Arc.Leased = *c.Leased
	case c.Handover != nil:
		took = m.applyHandoverStep(*c.Handover)
	}
	if !took {
		return Outcome{Result: ResultConditionFailed}, nil
	}
	for _, key := range c.Expire {
		if m.Arc.Serves(ring.KeyID(key)) {
			if _, err := m.liveRecord(key, c.Now); err != nil {
				return Outcome{}, err
			}
		}
	}
	return Outcome{}, nil
}

// Record returns a key's record, even if that has expired, or nil if it has none.
func (m *Machine) Record(key string) (*Record, error) {
	value, err := m.Rows.Get(PointerRow(key))
	if value == nil {
		return nil, err
	}
	r, err := DecodeRecord(value)
	if err != nil {
		return nil, err
	}
	return &r, nil
}

// LogPosition identifies one entry of a Raft log.
type LogPosition struct {
	Index uint64 `cbor:"1,keyasint"`
	Term  uint64 `cbor:"2,keyasint"`
}

// Less orders logs by their last entries, as an election does.
func (p LogPosition) Less(q LogPosition) bool {
	return cmp.Or(cmp.Compare(p.Term, q.Term), cmp.Compare(p.Index, q.Index)) < 0
}

// maxEntriesBytes ends a list of entries early, so that it fits in a message even if rules have
// given each a long where.
const maxEntriesBytes = 4 << 20

// Entries returns up to want entries from the pointer rows in [from, to), without their inline
// bodies. It has returned every entry before the row next.
func (m *Machine) Entries(from, to RowKey, want int) (entries []Entry, next RowKey, err error) {
	const maxPages = 64 // This bounds how long the caller holds its lock.
	size := 0
	for range maxPages {
		p, err := m.Rows.Scan(m.Arc.Span, from, to, min(PageRows, 2*want))
		if err != nil {
			return nil, "", err
		}
		for _, row := range p.Rows {
			if len(entries) == want || size > maxEntriesBytes {
				return entries, row.Key, nil
			}
			record, err := decodeRow[Record](row.Value)
			if err != nil {
				return nil, "", err
			}
			size += len(row.Key) + len(row.Value) - len(record.Data)
			record.Data = nil
			entries = append(entries, Entry{Key: row.Key.ObjectKey(), Record: record})
		}
		if from = p.Next; !p.More {
			break
		}
	}
	return entries, from, nil
}
