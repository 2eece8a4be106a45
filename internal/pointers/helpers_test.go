package pointers

import (
	"context"
	"crypto/sha256"
	"flag"
	"fmt"
	"log/slog"
	"os"
	"testing"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/ring"
	"github.com/michord/michord/internal/wire"
)

// TestMain makes rapid's cases the same in each run. -rapid.seed=0 draws others.
func TestMain(m *testing.M) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
	os.Exit(m.Run())
}

// fataler is what testing.T and rapid.T share.
type fataler interface {
	Helper()
	Fatalf(format string, args ...any)
}

func check(t fataler, err error) {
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

func openDB(t testing.TB) *disk.DB {
	db, err := disk.Open(t.TempDir(), unsynced{}, slog.New(slog.DiscardHandler))
	check(t, err)
	t.Cleanup(func() { check(t, db.Close()) })
	return db
}

// at is a place, in 256ths of the ring.
func at(b byte) ring.ID { return ring.ID{b} }

func span(start, end byte) ring.Span { return ring.Span{Start: at(start), End: at(end)} }

// keyIn returns the nth key whose place is in s.
func keyIn(s ring.Span, nth int) string {
	for i := 0; ; i++ {
		if key := fmt.Sprint("k", i); s.Contains(ring.KeyID(key)) {
			if nth--; nth < 0 {
				return key
			}
		}
	}
}

// seats are voters numbered from one, on the nodes at those numbers.
func seats(count int) (members []member) {
	for n := 1; n <= count; n++ {
		members = append(members, member{Number: uint64(n), Peer: wire.Peer{ID: at(byte(n))}})
	}
	return members
}

func newMachine(db *disk.DB, a arc) *machine {
	return &machine{arc: a, shelves: shelves{db: db, list: []shelf{freshShelf(a.Span)}}}
}

func mustApply(t fataler, m *machine, c command) outcome {
	t.Helper()
	o, err := m.apply(c)
	check(t, err)
	return o
}

func inlineRecord(body []byte) *Record {
	return &Record{Data: body, Size: int64(len(body)), SHA256: sha256.Sum256(body)}
}

// putOf is a write of an inline body, with a request id of its own.
func putOf(key, body string) *write {
	w := &write{Key: key, Stamp: 1, Put: inlineRecord([]byte(body))}
	copy(w.Request[:], body)
	return w
}

// flush writes what has changed, and sweeps away what was discarded.
func flush(t fataler, s *shelves) {
	t.Helper()
	var b disk.Batch
	s.flush(&b)
	check(t, s.db.Write(&b))
	k := Keeper{cfg: Config{DB: s.db}}
	for _, sh := range s.discarded {
		check(t, k.empty(context.Background(), sh))
	}
	s.flushed()
}

// rowsOf reads a span in pages of limit rows.
func rowsOf(t fataler, s *shelves, of ring.Span, limit int) (cells []cell) {
	t.Helper()
	for p := (page{more: true}); p.more; {
		var err error
		p, err = s.scan(of, p.next, row("").beyond(), limit)
		check(t, err)
		cells = append(cells, p.cells...)
	}
	return cells
}
