package subscription

import (
	"slices"

	"github.com/michord/michord/ring"
)

const (
	// maxHistoryBytes bounds a replica's history, at about 16,000 changes to short keys.
	maxHistoryBytes = 1 << 20
	// watchWindow bounds the unacknowledged bytes in a watch's session. Past it the session
	// ends, and the watcher resumes from the history when it is able to.
	watchWindow = 256 << 10
)

// History is the latest changes that a replica has applied. Followers keep one too, so that a
// watch can resume at a new leader. It is kept only in memory.
type History struct {
	events []Event
	bytes  int
	// floor is the position of the last change that is not in events.
	floor int64
}

// Add appends a change, and drops the oldest ones if there are too many.
func (h *History) Add(e Event) {
	h.events, h.bytes = append(h.events, e), h.bytes+e.size()
	for ; h.bytes > maxHistoryBytes; h.events = h.events[1:] {
		h.bytes, h.floor = h.bytes-h.events[0].size(), max(h.floor, h.events[0].Position)
	}
}

// MarkIncomplete records that the history may lack changes up to a position.
func (h *History) MarkIncomplete(position int64) { h.floor = max(h.floor, position) }

// Clone returns a copy, for the new half of a split.
func (h *History) Clone() History {
	return History{events: slices.Clone(h.events), bytes: h.bytes, floor: h.floor}
}

// since returns the last change after a position of each key that keep accepts, in order. It
// reports whether the history has all the changes after that position.
func (h *History) since(position int64, keep func(key string) bool) (events []Event, complete bool) {
	if position < h.floor {
		return nil, false
	}
	seen := map[string]bool{}
	for _, e := range slices.Backward(h.events) {
		if e.Position <= position {
			break
		}
		if !seen[e.Key] && keep(e.Key) {
			seen[e.Key], events = true, append(events, e)
		}
	}
	slices.Reverse(events)
	return events, true
}

// position is a position that every later change to the arc will exceed.
func (t *Table) position() int64 { return max(t.machine.Arc.Changed, t.machine.Arc.Horizon-1, 1) }

// replay sends a new watch the latest state of each key that has changed since its position.
func (t *Table) replay(s *session) {
	if s.open.Since == 0 {
		return
	}
	events, complete := t.history.since(s.open.Since, func(key string) bool {
		return s.open.Watch.matches(key) && t.machine.Arc.Span.Contains(ring.KeyID(key))
	})
	// A position ahead of the arc's was reached in changes that the arc has lost, or in another ring.
	s.next.Opened.Reset = !complete || s.open.Since > t.position()
	for _, e := range events {
		t.sendEvent(s, e)
	}
}

func (t *Table) sendEvent(s *session, e Event) {
	u := t.update(s, e.size())
	u.Events = append(u.Events, e)
}

// Publish sends a change that has just been applied to the watches that it concerns.
func (t *Table) Publish(e Event) {
	for _, s := range t.watches {
		switch {
		case !s.open.Watch.matches(e.Key):
		case s.unacked < watchWindow:
			t.sendEvent(s, e)
		default:
			t.end(s)
			s.next.Position = e.Position - 1
		}
	}
}

// WatchesPrefix reports whether some watch spans several arcs. Its cursor is the lowest of their
// positions, so an idle arc must advance its own from time to time.
func (t *Table) WatchesPrefix() bool {
	for _, s := range t.watches {
		if s.open.Watch.Prefix {
			return true
		}
	}
	return false
}
