package disk

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/michord/michord"
)

func reopen(t *testing.T, db *DB) *DB {
	t.Helper()
	check(t, db.Close())
	return open(t, db.dir, db.device)
}

// crash ends db where it stands.
func crash(t *testing.T, db *DB) {
	db.tasks.Stop()
	check(t, errors.Join(db.closeFiles(false), db.dirLock.Close()))
}

// tiny has the least margin, and so the smallest memtables.
func tiny() *device { return &device{free: 1 << 30, total: 1} }

var errHiccup = errors.New("the disk hiccups")

type model map[string]map[string]string

func (m model) change(r *rand.Rand) *Batch {
	var b Batch
	for range 1 + r.IntN(20) {
		bucket, key := fmt.Sprint("b", r.IntN(3)), fmt.Sprintf("%03d", r.IntN(200))
		if m[bucket] == nil {
			m[bucket] = map[string]string{}
		}
		switch luck := r.IntN(300); {
		case luck == 0:
			b.Drop(bucket)
			clear(m[bucket])
		case luck < 100:
			b.Delete(bucket, []byte(key))
			delete(m[bucket], key)
		default:
			m[bucket][key] = strings.Repeat(fmt.Sprint(luck), r.IntN(2)*r.IntN(6000))
			b.Put(bucket, []byte(key), []byte(m[bucket][key]))
		}
	}
	return &b
}

func (m model) check(t *testing.T, db *DB, r *rand.Rand) {
	t.Helper()
	for bucket, want := range m {
		from, got := fmt.Sprintf("%03d", r.IntN(100)), []string{}
		check(t, db.Scan(bucket, []byte(from), func(key, value []byte) bool {
			if got = append(got, string(key)); string(value) != want[string(key)] {
				t.Errorf("%s has the wrong value at %s", bucket, key)
			}
			return true
		}))
		keys := slices.DeleteFunc(slices.Sorted(maps.Keys(want)), func(key string) bool { return key < from })
		value, err := db.Get(bucket, []byte(from))
		if kept, there := want[from]; err != nil || !slices.Equal(got, keys) || (value != nil) != there || string(value) != kept {
			t.Fatalf("%s has %q from %s, and %d bytes there (%v); want %q and %d bytes", bucket, got, from, len(value), err, keys, len(kept))
		}
	}
}

func TestReadsSeeEveryWriteThroughCheckpointsAndCrashes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, r, m := tiny(), rand.New(rand.NewPCG(1, 2)), model{}
		var steps atomic.Int64
		var opening atomic.Bool
		d.step = func(flushed bool) error {
			if time.Sleep(5 * time.Millisecond); !flushed {
				t.Error("a checkpoint would not have been flushed")
			}
			if steps.Add(1)%7 == 0 && !opening.Load() {
				return errHiccup
			}
			return nil
		}
		db, midway := open(t, t.TempDir(), d), 0
		for range 600 {
			for b := m.change(r); db.Write(b) != nil; {
				time.Sleep(retryAfter)
			}
			time.Sleep(time.Duration(r.IntN(3)) * time.Millisecond)
			opening.Store(true)
			switch commits, luck := db.Commits(), r.IntN(40); {
			case luck == 0:
				db = reopen(t, db)
			case luck < 8:
				if crash(t, db); db.checkpoint != nil && db.checkpoint.position.written > 0 && db.checkpoint.fractionDone() < 1 {
					midway++
				}
				if db = open(t, db.dir, d); db.Commits() != commits {
					t.Fatalf("%d commits became %d", commits, db.Commits())
				}
			}
			opening.Store(false)
			m.check(t, db, r)
		}
		if midway < 3 {
			t.Errorf("only %d crashes came in the middle of a checkpoint", midway)
		}
	})
}

func TestARecordCutAtAnyByteIsNotThere(t *testing.T) {
	synctest.Test(t, testARecordCutAtAnyByte) // in which the crash comes before the commit has a proof
}

func testARecordCutAtAnyByte(t *testing.T) {
	for cut := int64(1); cut < recordHeader+12+proofSize; cut++ {
		db := open(t, t.TempDir(), tiny())
		check(t, put(db, "b", "first"))
		check(t, put(db, "b", "second"))
		crash(t, db)
		check(t, os.Truncate(db.journals[0].file.Name(), db.journals[0].at-cut))
		db = open(t, db.dir, tiny())
		check(t, put(db, "b", "third"))
		crash(t, db)
		if got := keys(t, open(t, db.dir, tiny()), "b"); !slices.Equal(got, []string{"first", "third"}) {
			t.Fatalf("with %d bytes cut, the keys are %q", cut, got)
		}
	}
}

func TestTheJournalOfAnotherDatabaseIsIgnored(t *testing.T) {
	db, other := open(t, t.TempDir(), tiny()), open(t, t.TempDir(), tiny())
	check(t, put(other, "b", "foreign"))
	crash(t, db)
	crash(t, other)
	check(t, os.Rename(other.journals[0].file.Name(), db.journals[0].file.Name()))
	if got := keys(t, open(t, db.dir, tiny()), "b"); got != nil {
		t.Errorf("the keys are %q", got)
	}
}

func putLarge(db *DB, key string, size int) error {
	var b Batch
	b.Put("b", []byte(key), bytes.Repeat([]byte{1}, size))
	return db.Write(&b)
}

func TestHalfACheckpointWithoutItsJournalIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, steps := tiny(), 0
		db := open(t, t.TempDir(), d)
		d.step = func(bool) error {
			if steps++; steps > 1 {
				return errors.New("the power is off")
			}
			return nil
		}
		var b Batch
		for _, key := range []string{"a", "b"} {
			b.Put("b", []byte(key), make([]byte, db.memtableLimit))
		}
		check(t, db.Write(&b))
		synctest.Wait()
		crash(t, db)
		check(t, os.Remove(db.journals[1].file.Name()))
		if _, err := Open(db.dir, tiny(), quiet); err == nil || !strings.Contains(err.Error(), "journal in "+db.dir+" is damaged or missing") {
			t.Errorf("got %v", err)
		}
	})
}

func TestMemoryIsBoundedWhileCheckpointsFail(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, full := tiny(), new(atomic.Bool)
		d.step = func(bool) error {
			if full.Load() {
				return syscall.ENOSPC
			}
			return nil
		}
		db, written := open(t, t.TempDir(), d), 0
		full.Store(true)
		const size = 10 << 10
		err := putLarge(db, "0", size)
		for ; err == nil && written < 1000; err = putLarge(db, fmt.Sprint(written), size) {
			written++
		}
		if !errors.Is(err, michord.ErrNoRoom) || written*size > 3*db.memtableLimit {
			t.Fatalf("after %d writes: %v", written, err)
		}
		full.Store(false)
		time.Sleep(2 * retryAfter)
		if check(t, putLarge(db, "late", size)); len(keys(t, db, "b")) != written+1 {
			t.Errorf("%d keys are left of %d", len(keys(t, db, "b")), written+1)
		}
	})
}

func TestAnIdleDatabaseKeepsNothingInMemoryAndLittleInItsJournals(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := open(t, t.TempDir(), &device{free: 1 << 40, total: 1 << 40})
		for i := range 100 {
			check(t, putLarge(db, fmt.Sprint(i), 50<<10))
		}
		for range 3 {
			check(t, put(db, "b", "k"))
			time.Sleep(checkpointAfter + time.Second)
		}
		if crash(t, db); !db.active.empty() || db.checkpoint != nil || db.journals[0].size+db.journals[1].size > 2*reserveBytes {
			t.Errorf("the layer has %d bytes, and the journals %d and %d", db.active.memoryBytes, db.journals[0].size, db.journals[1].size)
		}
	})
}

func TestAWriteWhoseFlushFailsCannotDisplaceALaterOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := tiny()
		db := open(t, t.TempDir(), d)
		check(t, put(db, "b", "first"))
		d.flush = func(*os.File) error { return syscall.EIO }
		if put(db, "b", "failed") == nil {
			t.Fatal("a write that was not flushed counts")
		}
		d.flush = nil
		failedIn := db.journals[0]
		time.Sleep(2 * checkpointAfter)
		var wroteIn string
		d.flush = func(f *os.File) error { wroteIn = f.Name(); return nil }
		check(t, put(db, "b", "later"))
		crash(t, db)
		if got := keys(t, open(t, db.dir, tiny()), "b"); wroteIn != failedIn.file.Name() || !slices.Equal(got, []string{"first", "later"}) {
			t.Errorf("the later write went to %s, and the keys are %q", wroteIn, got)
		}
	})
}

func TestAFailingCheckpointIsLoggedOnceAndSoIsItsRecovery(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, failing := tiny(), new(atomic.Bool)
		d.step = func(bool) error {
			if failing.Load() {
				return errHiccup
			}
			return nil
		}
		var log strings.Builder
		db, err := Open(t.TempDir(), d, slog.New(slog.NewTextHandler(&log, nil)))
		check(t, err)
		for _, fails := range []bool{false, true, true, false, false} {
			failing.Store(fails)
			check(t, put(db, "b", "k"))
			time.Sleep(2 * checkpointAfter)
		}
		check(t, db.Close())
		lines := slices.Collect(strings.Lines(log.String()))
		if len(lines) != 2 || !strings.Contains(lines[0], "WARN") || !strings.Contains(lines[0], errHiccup.Error()) || !strings.Contains(lines[1], "INFO") {
			t.Errorf("the log is:\n%s", &log)
		}
	})
}

// Some file systems take any write, and find only at the flush that they have no block for it.
// Where Windows has no room to grow the file, bbolt loses its map and refuses every later transaction.
func TestCheckpointsGoOnAfterBoltBecomesUnusable(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := open(t, t.TempDir(), tiny())
		check(t, db.withWriterLock(func() error { return db.bolt.Close() }))
		check(t, put(db, "b", "k"))
		time.Sleep(checkpointAfter + 2*retryAfter)
		if pending := db.space.pending.Load(); pending > 0 {
			t.Errorf("%d bytes are still in memory", pending)
		}
	})
}

func TestAJournalThatCannotGrowMakesWayForTheOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const size = reserveBytes / 10
		d := &device{free: 1 << 40, total: 1 << 40}
		durable := map[string][]byte{}
		d.flush = func(f *os.File) error {
			content, _ := os.ReadFile(f.Name()) // a directory has none
			if len(content) > reserveBytes {
				return syscall.ENOSPC
			}
			durable[f.Name()] = content
			return nil
		}
		db := open(t, t.TempDir(), d)
		var want []string
		for key := "0"; putLarge(db, key, size) == nil; key = fmt.Sprint(len(want)) {
			want = append(want, key)
		}
		time.Sleep(retryAfter)
		check(t, putLarge(db, "later", size))
		crash(t, db)
		for _, j := range db.journals {
			check(t, os.WriteFile(j.file.Name(), durable[j.file.Name()], 0o600))
		}
		if got := keys(t, open(t, db.dir, tiny()), "b"); !slices.Equal(got, append(want, "later")) {
			t.Errorf("the keys are %q, want %q and the later one", got, want)
		}
	})
}

func TestWritesAndCheckpointsGoOnOnceAFullDiskHasRoom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := tiny()
		db := open(t, t.TempDir(), d)
		check(t, put(db, "b", "first"))
		d.flush = func(*os.File) error { return syscall.ENOSPC }
		if err := put(db, "b", "failed"); !errors.Is(err, michord.ErrNoRoom) {
			t.Fatalf("a write to a full disk gave %v", err)
		}
		time.Sleep(2 * checkpointAfter)
		d.flush = nil
		check(t, put(db, "b", "later"))
		synctest.Wait()
		if crash(t, db); !db.active.empty() || db.checkpoint != nil {
			t.Error("no checkpoint followed")
		}
		if got := keys(t, open(t, db.dir, tiny()), "b"); !slices.Equal(got, []string{"first", "later"}) {
			t.Errorf("the keys are %q", got)
		}
	})
}
