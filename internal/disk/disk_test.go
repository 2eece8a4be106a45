package disk

import (
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.etcd.io/bbolt"
)

// device is hardware that does as a test says. Any field may be left out.
type device struct {
	// commit comes before each write to a journal, and step before each transaction.
	commit      func() error
	step        func(flushed bool) error
	flush       func(*os.File) error
	space       func()
	free, total int64
}

func (d *device) Commit(_ string, flushed bool) error {
	if d.step == nil {
		return nil
	}
	return d.step(flushed)
}

func (d *device) Journal(string, int64) error {
	if d.commit == nil {
		return nil
	}
	return d.commit()
}

func (d *device) Flush(f *os.File) error {
	if d.flush == nil {
		return nil
	}
	return d.flush(f)
}

func (d *device) Space() (free, total int64) {
	if d.space != nil {
		d.space()
	}
	return d.free, d.total
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

var quiet = slog.New(slog.DiscardHandler)

func open(t *testing.T, dir string, d Device) *DB {
	t.Helper()
	db, err := Open(dir, d, quiet)
	check(t, err)
	t.Cleanup(func() {
		if db.tasks.Context().Err() == nil {
			check(t, db.Close())
		}
	})
	return db
}

func put(db *DB, bucket string, keys ...string) error {
	var b Batch
	for _, key := range keys {
		b.Put(bucket, []byte(key), []byte("value"))
	}
	return db.Write(&b)
}

func keys(t *testing.T, db *DB, bucket string) (found []string) {
	t.Helper()
	check(t, db.Scan(bucket, nil, func(key, _ []byte) bool {
		found = append(found, string(key))
		return true
	}))
	return found
}

func TestWritersShareACommitAndWaitForNoTimer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := &device{}
		db := open(t, t.TempDir(), d)
		d.flush = func(*os.File) error {
			time.Sleep(time.Second)
			return nil
		}
		began, before := time.Now(), db.Commits()
		var writers sync.WaitGroup
		for i := range 100 {
			writers.Go(func() {
				err := put(db, "b", fmt.Sprint(i))
				if want := time.Duration(1+min(i, 1)) * time.Second; err != nil || time.Since(began) != want {
					t.Errorf("write %d ended after %v, want %v: %v", i, time.Since(began), want, err)
				}
			})
			synctest.Wait()
		}
		writers.Wait()
		if commits, written := db.Commits()-before, len(keys(t, db, "b")); commits != 2 || written != 100 {
			t.Errorf("%d commits wrote %d keys", commits, written)
		}
	})
}

func TestOneCommitIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, resume := &device{}, make(chan struct{})
		db := open(t, t.TempDir(), d)
		d.commit = func() error { <-resume; return nil }
		before, key := db.Commits(), make([]byte, maxCommit/2)
		var writers sync.WaitGroup
		for range 5 {
			writers.Go(func() {
				var b Batch
				b.Delete("absent", key)
				if err := db.Write(&b); err != nil {
					t.Error(err)
				}
			})
			synctest.Wait()
		}
		close(resume)
		if writers.Wait(); db.Commits()-before != 3 {
			t.Errorf("got %d commits, want the first writer's and two of two", db.Commits()-before)
		}
	})
}

func TestWritesOutliveTheProcess(t *testing.T) {
	const setting = Setting[[]string]("seeds")
	dir := t.TempDir()
	db := open(t, dir, nil)
	if _, found, err := setting.Load(db); found || err != nil {
		t.Errorf("a new database has the setting: %v, %v", found, err)
	}
	check(t, setting.Save(db, []string{"a"}))
	commits := db.Commits()
	check(t, db.Close())
	if err := put(db, "b", "late"); !errors.Is(err, ErrClosed) {
		t.Errorf("a write after Close: %v", err)
	}

	db = open(t, dir, nil)
	if got, found, err := setting.Load(db); !found || !slices.Equal(got, []string{"a"}) || db.Commits() != commits {
		t.Errorf("got %v, %v, and %d commits of %d", got, err, db.Commits(), commits)
	}
	check(t, db.Destroy())
	if left, _ := os.ReadDir(dir); len(left) > 0 || Exists(dir) {
		t.Errorf("Destroy left %v", left)
	}
}

func TestSecondOpenFailsAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir, began := t.TempDir(), time.Now()
		first := open(t, dir, &device{})
		_, err := Open(dir, nil, quiet)
		if err == nil || !strings.Contains(err.Error(), dir+" is in use by another michord node") || time.Since(began) > 0 {
			t.Errorf("after %v: %v", time.Since(began), err)
		}
		check(t, put(first, "b", "k"))
	})
}

func TestUnknownFormatIsRefused(t *testing.T) {
	for words, stored := range map[string][]byte{
		fmt.Sprintf("has format %d, and this michord reads up to %d", Version+1, Version): binary.BigEndian.AppendUint32(nil, Version+1),
		"no readable version": {1},
	} {
		dir := t.TempDir()
		withBolt(t, dir, func(tx *bbolt.Tx) error {
			b, err := tx.CreateBucket([]byte(nodeBucket))
			return errors.Join(err, b.Put([]byte(versionKey), stored))
		})
		for range 2 { // the first refusal leaves the directory unlocked, and as it was
			if _, err := Open(dir, nil, quiet); err == nil || !strings.Contains(err.Error(), words) {
				t.Errorf("got %v, want %q", err, words)
			}
		}
	}
}

func TestWriteFileIsWholeOrAbsent(t *testing.T) {
	dir, d := t.TempDir(), &device{}
	db, path := open(t, dir, d), filepath.Join(dir, "secret")
	check(t, db.WriteFile(path, []byte("old")))
	d.flush = func(*os.File) error { return errors.New("the flush failed") }
	if db.WriteFile(path, []byte("new")) == nil {
		t.Error("a file that was not flushed counts as written")
	}
	content, _ := os.ReadFile(path)
	if entries, _ := os.ReadDir(dir); string(content) != "old" || len(entries) != 2+len(db.journals) {
		t.Errorf("the file has %q, and the directory %v", content, entries)
	}
}
