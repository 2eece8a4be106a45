package disk

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/michord/michord"
)

const mib = 1 << 20

func TestMarginIsKeptFree(t *testing.T) {
	for _, c := range []struct{ total, margin int64 }{{100 * mib, minMargin}, {1000 * mib, 20 * mib}, {1 << 40, maxMargin}} {
		synctest.Test(t, func(t *testing.T) {
			d := &device{total: c.total}
			db := open(t, t.TempDir(), d)
			for free, want := range map[int64]int64{c.margin + 7: 7, c.margin: 0, c.margin / 2: 0, c.margin/2 - 1: 0} {
				d.free = free
				if time.Sleep(measureEvery); db.Free() != want || db.Full() != (free < c.margin/2) {
					t.Errorf("with %d of %d free: Free = %d, Full = %v", free, c.total, db.Free(), db.Full())
				}
			}
		})
	}
}

func TestWrittenBytesCountUntilTheNextMeasurement(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := open(t, t.TempDir(), &device{free: 10 * mib, total: 100 * mib})
		before := db.Free()
		if db.NoteWritten(mib); db.Free() != before-mib {
			t.Errorf("Free went from %d to %d", before, db.Free())
		}
		if time.Sleep(measureEvery); db.Free() != before {
			t.Errorf("Free = %d, where the disk says %d", db.Free(), before)
		}
	})
}

func TestFileSystemOfUnknownSizeIsNotFull(t *testing.T) {
	if db := open(t, t.TempDir(), &device{}); db.Full() || db.Free() < 1<<50 {
		t.Errorf("Free = %d, Full = %v", db.Free(), db.Full())
	}
}

func TestBallastMakesRoomOnceAndComesBack(t *testing.T) {
	dir := t.TempDir()
	hasBallast := func() bool {
		info, err := os.Stat(filepath.Join(dir, ballastName))
		return err == nil && info.Size() == ballastBytes
	}
	if check(t, open(t, dir, nil).Close()); !hasBallast() {
		t.Fatal("a new directory has no ballast")
	}

	d := &device{}
	db := open(t, dir, d)
	d.commit = func() error { return syscall.EIO }
	if err := put(db, "b", "k"); !errors.Is(err, syscall.EIO) || !hasBallast() {
		t.Errorf("another fault gave %v, and left the ballast: %v", err, hasBallast())
	}
	d.commit = func() error {
		if hasBallast() {
			return syscall.ENOSPC
		}
		return nil
	}
	check(t, put(db, "b", "k"))
	d.commit = func() error { return fmt.Errorf("file resize error: %s", syscall.ENOSPC.Error()) } // as bbolt says it
	if err := put(db, "b", "more"); !errors.Is(err, michord.ErrNoRoom) || len(keys(t, db, "b")) != 1 {
		t.Errorf("with no ballast left: %v, and the keys %q", err, keys(t, db, "b"))
	}
	check(t, db.Close())

	db = open(t, dir, nil)
	check(t, os.Truncate(filepath.Join(dir, ballastName), 1))
	if db.EnsureBallast(); !hasBallast() {
		t.Error("the ballast did not come back")
	}
}

func TestRoomIsToldWhileTheFileSystemHangs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, answer := &device{free: 10 * mib, total: 100 * mib}, make(chan struct{})
		db := open(t, t.TempDir(), d)
		defer close(answer)
		before, began := db.Free(), time.Now()
		d.space = func() { <-answer }
		for range 100 {
			if time.Sleep(measureEvery); db.Free() != before || db.Full() {
				t.Fatalf("Free went from %d to %d, and Full is %v", before, db.Free(), db.Full())
			}
		}
		if waited := time.Since(began) - 100*measureEvery; waited > measureTimeout {
			t.Errorf("the callers waited for %v", waited)
		}
	})
}
