package reclaim

import (
	"sync"
	"time"

	"github.com/michord/michord/objects"
)

const (
	// maxSuspects bounds the watch list. A later sweep finds the bodies that did not fit.
	maxSuspects = 1 << 20
	// maxBatch bounds the bodies that are asked about in one round.
	maxBatch = 4096
)

// suspect is a body that may be garbage.
type suspect struct {
	// due is when to ask its arc about it.
	due time.Time
	// inGrace means that its grace period has begun, and is over by due.
	inGrace bool
	// published means that a pointer has named the body. A put does not tell its holders that it
	// was committed, so they learn it from a release notice. It lets the arc answer without
	// waiting for its horizon, since a put is applied only once.
	published bool
}

// watchList has the suspects. It is kept in memory only, since a sweep rebuilds it.
type watchList struct {
	mu       sync.Mutex
	suspects map[objects.ID]suspect
	next     time.Time // no suspect is due before this
}

// add adds a suspect, unless the body is on the list already.
func (w *watchList) add(id objects.ID, s suspect) { w.put(id, s, false) }

// set adds a suspect, or replaces what the list says of the body.
func (w *watchList) set(id objects.ID, s suspect) { w.put(id, s, true) }

func (w *watchList) put(id objects.ID, s suspect, replace bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if _, known := w.suspects[id]; known && !replace || !known && len(w.suspects) >= maxSuspects {
		return
	}
	w.suspects[id] = s
	if s.due.Before(w.next) {
		w.next = s.due
	}
}

// takeDue removes and returns up to maxBatch of the suspects that are due.
func (w *watchList) takeDue() map[objects.ID]suspect {
	w.mu.Lock()
	defer w.mu.Unlock()
	now := time.Now()
	if now.Before(w.next) {
		return nil
	}
	due := map[objects.ID]suspect{}
	w.next = now.Add(time.Hour)
	for id, s := range w.suspects {
		if !s.due.After(now) && len(due) < maxBatch {
			due[id] = s
			delete(w.suspects, id)
		} else if s.due.Before(w.next) {
			w.next = s.due
		}
	}
	return due
}
