// Package snapshot copies an arc's rows to another node while the arc goes on writing. Raft
// snapshots and hand-overs both use it.
//
// It works as the live migration of a virtual machine does. The rows are sent page by page. A
// row that changes after it was sent is marked dirty, and is sent again. The last chunk has
// the remaining dirty rows together with the arc's state, all read at one moment, so the
// receiver ends with exactly the sender's state at that moment. A copy therefore holds no
// transaction open and needs no room on the sender's disk.
package snapshot

import (
	"errors"
	"slices"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/pointers/internal/state"
)

// maxDirtyRows ends a copy that cannot keep up with the arc's writes.
const maxDirtyRows = 1 << 17

var ErrAborted = errors.New("the arc changed too much meanwhile")

// Chunk is one part of a copy. If it has an Arc, it brings the copy up to date with the
// sender's state at the log position At.
type Chunk struct {
	Rows []state.Row       `cbor:"1,keyasint,omitempty"`
	Arc  *state.Arc        `cbor:"2,keyasint,omitempty"`
	At   state.LogPosition `cbor:"3,keyasint,omitzero"`
}

// Outgoing is the sender's state of one copy. Its zero value is a copy that has not begun.
// Only the replica's loop uses it.
type Outgoing struct {
	// segments are the machine's segments when the copy began.
	segments []state.Segment
	next     state.RowKey
	// Scanned means that every row has been sent once, so that only dirty ones remain.
	Scanned bool
	// dirty has the rows that have changed since they were sent.
	dirty   map[state.RowKey]bool
	aborted bool
}

// Abort makes the copy fail at its next chunk. The receiver may be nil.
func (s *Outgoing) Abort() {
	if s != nil {
		s.aborted = true
	}
}

// MarkDirty records that a row has changed. The receiver may be nil.
func (s *Outgoing) MarkDirty(changed state.RowKey) {
	if s != nil && s.dirty != nil && (s.Scanned || changed < s.next) && len(s.dirty) <= maxDirtyRows {
		s.dirty[changed] = true
	}
}

// Check fails if what has been sent no longer leads to the machine's state.
func (s *Outgoing) Check(m *state.Machine) error {
	if s.dirty == nil {
		s.segments, s.dirty = m.Rows.Segments, map[state.RowKey]bool{}
	}
	if s.aborted || !slices.Equal(s.segments, m.Rows.Segments) || len(s.dirty) > maxDirtyRows {
		return ErrAborted
	}
	return nil
}

// NextChunk returns the next rows to send, all of which it has verified. applied is the last
// entry that m has applied.
func (s *Outgoing) NextChunk(m *state.Machine, applied state.LogPosition) (c Chunk, err error) {
	if err := s.Check(m); err != nil {
		return c, err
	}
	if c.Rows, err = s.nextRows(&m.Rows); err == nil {
		err = state.CheckRows(c.Rows)
	}
	if err != nil {
		return Chunk{}, err
	}
	if s.Scanned && len(s.dirty) == 0 {
		c.Arc, c.At = new(m.Arc), applied
	}
	return c, nil
}

func (s *Outgoing) nextRows(store *state.RowStore) (rows []state.Row, err error) {
	size := 0
	for key := range s.dirty {
		if size > 4*state.MaxPageBytes {
			break
		}
		delete(s.dirty, key)
		if _, held := store.BucketFor(key.RingID()); !held {
			continue // It belongs to a hand-over that began and was aborted since the last chunk.
		}
		value, err := store.Get(key)
		if err != nil {
			return nil, err
		}
		rows = append(rows, state.Row{Key: key, Value: value})
		size += len(key) + len(value) + 16
	}
	if s.Scanned {
		return rows, nil
	}
	page, err := store.Scan(state.WholeRing, s.next, state.RowKey("").PrefixEnd(), state.PageRows)
	if err != nil {
		return nil, err
	}
	s.next, s.Scanned = page.Next, !page.More
	return append(rows, page.Rows...), nil
}

// AddTo verifies the chunk's rows, and adds them to b.
func (c Chunk) AddTo(b *disk.Batch, bucket string) error {
	for _, row := range c.Rows {
		if err := row.Check(); err != nil {
			return err
		}
		if len(row.Value) == 0 {
			b.Delete(bucket, []byte(row.Key))
		} else {
			b.Put(bucket, []byte(row.Key), row.Value)
		}
	}
	return nil
}
