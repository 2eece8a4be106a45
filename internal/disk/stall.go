package disk

import (
	"sync"
	"time"
)

// stallAfter is how long a disk may have work and finish none of it before it counts as hung.
// A disk that is merely slow finishes something far more often.
const stallAfter = 5 * time.Second

// stallDetector notices a disk that has stopped answering. It does no I/O itself, so it can be
// asked while the disk hangs.
type stallDetector struct {
	mu sync.Mutex
	// pending counts the operations that are running.
	pending int
	// since is when the disk last finished an operation, or was given one while idle.
	since time.Time
}

// during counts the disk as busy while op runs.
func (w *stallDetector) during(op func() error) error {
	w.mu.Lock()
	w.pending++
	if w.pending == 1 {
		w.since = time.Now()
	}
	w.mu.Unlock()
	defer func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.pending, w.since = w.pending-1, time.Now()
	}()
	return op()
}

// Stalled reports whether the disk has had work for several seconds, and has
// finished none.
func (db *DB) Stalled() bool {
	w := &db.stall
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.pending > 0 && time.Since(w.since) >= stallAfter
}

// Watch runs an operation on a file in the data directory, so that Stalled
// notices if it hangs.
func (db *DB) Watch(op func() error) error { return db.stall.during(op) }
