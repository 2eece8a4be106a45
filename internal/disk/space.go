package disk

import (
	"crypto/rand"
	"io"
	"math"
	"os"
	"path/filepath"
	"sync"
	"time"
)

// A node that cannot write cannot vote, delete, or keep its arcs' logs. So the
// last of a disk is not given out: bodies stop at a margin, and new pointers at
// half of it. Where another program takes the rest, the ballast file is deleted
// to make room.
const (
	marginShare          = 50 // the margin is this fraction of the disk
	minMargin, maxMargin = 4 << 20, 256 << 20

	ballastName  = "ballast"
	ballastBytes = 2 << 20

	measureEvery = 250 * time.Millisecond
)

type space struct {
	mu           sync.Mutex
	measured     time.Time
	free, margin int64
}

func (db *DB) measure() (free, margin int64) {
	s := &db.space
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.measured) >= measureEvery {
		free, total, err := db.fileSystem()
		if err != nil || total == 0 { // some file systems do not say
			free = math.MaxInt64 / 4
		}
		s.measured, s.free, s.margin = time.Now(), free, marginOf(total)
	}
	return s.free, s.margin
}

func marginOf(total int64) int64 { return min(max(total/marginShare, minMargin), maxMargin) }

func (db *DB) fileSystem() (free, total int64, err error) {
	if db.device == nil {
		return fileSystem(db.dir)
	}
	free, total = db.device.Space()
	return free, total, nil
}

// Free is the number of bytes that bodies may still take.
func (db *DB) Free() int64 {
	free, margin := db.measure()
	return max(free-margin, 0)
}

// Size is that of the database's file and its journals.
func (db *DB) Size() (bytes int64) {
	for _, path := range []string{filepath.Join(db.dir, fileName), journalPath(db.dir, 0), journalPath(db.dir, 1)} {
		if info, err := os.Stat(path); err == nil {
			bytes += info.Size()
		}
	}
	return bytes
}

// Took counts bytes just written, until the next measurement shows them.
func (db *DB) Took(bytes int64) {
	db.space.mu.Lock()
	defer db.space.mu.Unlock()
	db.space.free -= bytes
}

// Full reports whether there is no room for a new pointer.
func (db *DB) Full() bool {
	free, margin := db.measure()
	return free < margin/2
}

// KeepBallast puts the ballast back, if it is gone and there is room. A node
// works without it, so a failure is not reported.
func (db *DB) KeepBallast() {
	path := filepath.Join(db.dir, ballastName)
	if info, err := os.Stat(path); db.device != nil || err == nil && info.Size() == ballastBytes || db.Free() < ballastBytes {
		return
	}
	if f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600); err == nil {
		_, _ = io.CopyN(f, rand.Reader, ballastBytes) // random, so that no file system compresses it
		_ = f.Close()
	}
}

func (db *DB) dropBallast() bool { return os.Remove(filepath.Join(db.dir, ballastName)) == nil }
