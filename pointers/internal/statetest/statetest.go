// Package statetest builds state machines, arcs and writes for tests.
package statetest

import (
	"context"
	"crypto/sha256"
	"flag"
	"fmt"
	"log/slog"
	"os"
	"testing"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/ring"
)

// Fataler is what testing.T and rapid.T share.
type Fataler interface {
	Helper()
	Fatalf(format string, args ...any)
}

func NoError(t Fataler, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// unsynced is a device that never waits for the disk.
type unsynced struct{}

func (unsynced) Commit(string, bool) error   { return nil }
func (unsynced) Journal(string, int64) error { return nil }
func (unsynced) Flush(*os.File) error        { return nil }
func (unsynced) Space() (free, total int64)  { return 1 << 40, 1 << 40 }

func OpenDB(t testing.TB) *disk.DB {
	db, err := disk.Open(t.TempDir(), unsynced{}, slog.New(slog.DiscardHandler))
	NoError(t, err)
	t.Cleanup(func() { NoError(t, db.Close()) })
	return db
}

// IDAt is an identifier, in 256ths of the ring.
func IDAt(b byte) ring.ID { return ring.ID{b} }

func NewSpan(start, end byte) ring.Span { return ring.Span{Start: IDAt(start), End: IDAt(end)} }

// KeyIn returns the nth key whose identifier is in s.
func KeyIn(s ring.Span, nth int) string {
	for i := 0; ; i++ {
		if key := fmt.Sprint("k", i); s.Contains(ring.KeyID(key)) {
			if nth--; nth < 0 {
				return key
			}
		}
	}
}

// NewVoters returns voters numbered from one, on the nodes at those numbers.
func NewVoters(count int) (members []state.Member) {
	for n := 1; n <= count; n++ {
		members = append(members, state.Member{Number: uint64(n), Peer: wire.Peer{ID: IDAt(byte(n))}})
	}
	return members
}

func NewMachine(db *disk.DB, a state.Arc) *state.Machine {
	return &state.Machine{Arc: a, Rows: state.RowStore{DB: db, Segments: []state.Segment{state.NewSegment(a.Span)}}}
}

func MustApply(t Fataler, m *state.Machine, c state.Command) state.Outcome {
	t.Helper()
	o, err := m.Apply(c)
	NoError(t, err)
	return o
}

func InlineRecord(body []byte) *state.Record {
	return &state.Record{Data: body, Size: int64(len(body)), SHA256: sha256.Sum256(body)}
}

// PutOf is a write of an inline body, with a request id of its own.
func PutOf(key, body string) *state.Write {
	w := &state.Write{Key: key, Stamp: 1, Put: InlineRecord([]byte(body))}
	copy(w.Request[:], body)
	return w
}

// FlushRows writes what has changed, and deletes what was discarded.
func FlushRows(t Fataler, s *state.RowStore) {
	t.Helper()
	var b disk.Batch
	s.Flush(&b)
	NoError(t, s.DB.Write(&b))
	for _, sh := range s.Discarded {
		NoError(t, state.DeleteSegment(context.Background(), s.DB, sh))
	}
	s.Flushed()
}

// RowsOf reads a span in pages of limit rows.
func RowsOf(t Fataler, s *state.RowStore, of ring.Span, limit int) (rows []state.Row) {
	t.Helper()
	for p := (state.RowPage{More: true}); p.More; {
		var err error
		p, err = s.Scan(of, p.Next, state.RowKey("").PrefixEnd(), limit)
		NoError(t, err)
		rows = append(rows, p.Rows...)
	}
	return rows
}

// Main runs a package's tests with the same cases from rapid in each run. The flag
// -rapid.seed=0 draws others.
func Main(m *testing.M) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
	os.Exit(m.Run())
}

// TwoArcs returns a frozen arc with two keys, the arc after it, and the steps
// that hand one over to the other.
func TwoArcs(t *testing.T) (from, to *state.Machine, steps []state.HandoverStep) {
	db := OpenDB(t)
	from = NewMachine(db, state.Arc{Group: 1, Previous: 2, Span: NewSpan(200, 100), Generation: 50, Version: 7})
	to = NewMachine(db, state.Arc{Group: 2, Previous: 1, Span: NewSpan(100, 200)})
	for i, body := range []string{"one", "two"} {
		MustApply(t, from, state.Command{Write: PutOf(KeyIn(from.Arc.Span, i), body)})
	}
	MustApply(t, from, state.Command{ArcChange: &state.ArcChange{Freeze: true}})
	rows := RowsOf(t, &from.Rows, from.Arc.Span, state.PageRows)
	steps = []state.HandoverStep{{Begin: &from.Arc}, {Rows: rows[:1]}, {Rows: rows[1:]}, {Finish: &from.Arc}}
	for i := range steps {
		steps[i].Attempt, steps[i].Number = 1, uint64(i)
	}
	return from, to, steps
}

// Takes reports whether a machine accepts a step of a hand-over.
func Takes(t *testing.T, m *state.Machine, h state.HandoverStep) bool {
	t.Helper()
	return MustApply(t, m, state.Command{Handover: &h}).Result == state.ResultOK
}
