package disk

import (
	"context"
	"crypto/rand"
	"io"
	"math"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"
)

// A node that cannot write cannot vote, delete objects, or keep its arcs' logs. So the last of a
// disk is held back. Bodies are refused when the free space falls to a margin, and new pointers
// when it falls to half the margin. In case another program takes the rest, the node keeps a
// ballast, which is a file whose only use is to be deleted to make room.
//
// The last half of the margin is for deletes, which need room too. A transaction rewrites at most
// a sixteenth of the margin, and its old pages are free only after the next transaction. The file
// grows by a sixteenth ahead of need. What the memtables will add to the file is counted as taken
// already.

const (
	marginShare          = 50 // the margin is 1/marginShare of the disk
	minMargin, maxMargin = 4 << 20, 256 << 20

	ballastName  = "ballast"
	ballastBytes = 2 << 20

	measureEvery = 250 * time.Millisecond
	// measureTimeout is how long one caller waits for a file system that may hang.
	measureTimeout = 10 * time.Millisecond
)

type space struct {
	// pending is the size of the memtables, which checkpoints have yet to add to the file.
	pending atomic.Int64

	mu           sync.Mutex // guards the rest
	measured     time.Time
	measuring    bool
	free, margin int64
}

// measure returns the free bytes of the file system, and the margin. If the file system does
// not answer promptly, it returns the last figures.
func (db *DB) measure() (free, margin int64) {
	s := &db.space
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.measuring && time.Since(s.measured) >= measureEvery {
		done := make(chan struct{})
		s.measuring = db.tasks.Go(func(context.Context) {
			defer close(done)
			db.remeasure()
			s.mu.Lock()
			defer s.mu.Unlock()
			s.measuring = false
		})
		if s.measuring {
			s.mu.Unlock()
			timer := time.NewTimer(measureTimeout)
			select {
			case <-done:
			case <-timer.C:
			}
			timer.Stop()
			s.mu.Lock()
		}
	}
	return s.free, s.margin
}

// remeasure asks the file system for its free space now, and returns its total size.
func (db *DB) remeasure() (total int64) {
	free, total, err := db.fileSystem()
	if err != nil || total == 0 { // some file systems do not say
		free = math.MaxInt64 / 4
	}
	s := &db.space
	s.mu.Lock()
	defer s.mu.Unlock()
	s.measured, s.free, s.margin = time.Now(), free, marginOf(total)
	return total
}

// spare returns the usable bytes of the file's free pages, less what checkpoints have yet to
// add. It is negative if the file will have to grow.
func (db *DB) spare() int64 {
	var free int64
	if s := db.snapshot.Load(); s != nil {
		free = max(s.freeBytes()-minFreeWhenNearlyFull, 0) // every transaction needs a few
	}
	return free - db.space.pending.Load()
}

// nearlyFull reports whether the disk is so full that the file should keep almost no free
// pages.
func (db *DB) nearlyFull() bool {
	free, margin := db.measure()
	return free < 2*margin
}

func marginOf(total int64) int64 { return min(max(total/marginShare, minMargin), maxMargin) }

func (db *DB) fileSystem() (free, total int64, err error) {
	if db.device == nil {
		return fileSystem(db.dir)
	}
	free, total = db.device.Space()
	return free, total, nil
}

// Free returns the bytes that bodies may still take.
func (db *DB) Free() int64 {
	free, margin := db.measure()
	return max(free+min(db.spare(), 0)-margin, 0)
}

// Size returns the bytes that the file and the journals take.
func (db *DB) Size() (bytes int64) {
	for _, path := range []string{db.path, journalPath(db.dir, 0), journalPath(db.dir, 1)} {
		if info, err := os.Stat(path); err == nil {
			bytes += info.Size()
		}
	}
	return bytes
}

// NoteWritten subtracts bytes that the caller has just written from the free space, until the
// next measurement includes them.
func (db *DB) NoteWritten(bytes int64) {
	db.space.mu.Lock()
	defer db.space.mu.Unlock()
	db.space.free -= bytes
}

// Full reports whether there is no room for a new pointer. Free pages in the file count as room.
func (db *DB) Full() bool {
	free, margin := db.measure()
	return free+db.spare() < margin/2
}

// EnsureBallast creates the ballast if it is missing and there is room. A node works without
// it, so a failure is not reported.
func (db *DB) EnsureBallast() {
	path := filepath.Join(db.dir, ballastName)
	if info, err := os.Stat(path); !db.canFill() || err == nil && info.Size() == ballastBytes || db.Free() < ballastBytes {
		return
	}
	if f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600); err == nil {
		_, _ = io.CopyN(f, rand.Reader, ballastBytes) // random, so that no file system compresses it
		_ = f.Close()
	}
}

func (db *DB) dropBallast() bool { return os.Remove(filepath.Join(db.dir, ballastName)) == nil }
