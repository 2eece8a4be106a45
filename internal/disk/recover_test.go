package disk

import (
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

// A process that is killed between bbolt's last write and its flush leaves a
// checkpoint that the next process can read, and that a power cut undoes.
func TestAKillInACheckpointAndThenAPowerCutLoseNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, dir := tiny(), t.TempDir()
		path := filepath.Join(dir, fileName)
		db := open(t, dir, d)
		check(t, put(db, "b", "before"))
		durable, err := os.ReadFile(path)
		check(t, err)
		time.Sleep(checkpointAfter + time.Second)
		crash(t, db)

		d = tiny()
		d.step = func(bool) error { durable = nil; return nil }
		d.flush = func(f *os.File) error {
			if f.Name() == path {
				durable = nil
			}
			return nil
		}
		db = open(t, dir, d)
		check(t, put(db, "b", "after"))
		if crash(t, db); durable != nil {
			check(t, os.WriteFile(path, durable, 0o600))
		}
		if got := keys(t, open(t, dir, tiny()), "b"); !slices.Equal(got, []string{"after", "before"}) {
			t.Errorf("the keys are %q", got)
		}
	})
}

// The zeros over a failed record are not flushed, so a power cut can bring it back.
func TestAFailedWriteCannotDisplaceOneAfterARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, dir := tiny(), t.TempDir()
		db := open(t, dir, d)
		check(t, put(db, "b", "first"))
		time.Sleep(checkpointAfter + time.Second)
		var path string
		var durable []byte
		d.flush = func(f *os.File) error {
			path = f.Name()
			durable, _ = os.ReadFile(path)
			return syscall.EIO
		}
		if put(db, "b", "failed") == nil {
			t.Fatal("a write that was not flushed counts")
		}
		crash(t, db)
		d.flush = func(f *os.File) error {
			if f.Name() == path {
				durable = nil
			}
			return nil
		}
		db = open(t, dir, d)
		check(t, put(db, "b", "later"))
		if crash(t, db); durable != nil {
			check(t, os.WriteFile(path, durable, 0o600))
		}
		if got := keys(t, open(t, dir, tiny()), "b"); !slices.Contains(got, "later") {
			t.Errorf("the keys are %q", got)
		}
	})
}

// A journal is written over, so a torn record has its length and some old bytes.
func TestARecordWithAnyByteWrongIsNotThere(t *testing.T) {
	synctest.Test(t, testARecordWithAnyByteWrong) // in which the crash comes before the commit has a proof
}

func testARecordWithAnyByteWrong(t *testing.T) {
	for back := int64(1); back <= 20+proofSize; back++ {
		db := open(t, t.TempDir(), tiny())
		check(t, put(db, "b", "first"))
		check(t, put(db, "b", "second", "third"))
		crash(t, db)
		j := db.journals[0]
		content, err := os.ReadFile(j.file.Name())
		check(t, err)
		content[j.at-back] ^= 1
		check(t, os.WriteFile(j.file.Name(), content, 0o600))
		if got := keys(t, open(t, db.dir, tiny()), "b"); !slices.Equal(got, []string{"first"}) {
			t.Fatalf("with byte %d from the end wrong, the keys are %q", back, got)
		}
	}
}
