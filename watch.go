package michord

import (
	"context"
	"iter"
)

// A Watcher reports changes to keys as they happen. A node and a client are both Watchers.
type Watcher interface {
	// Watch yields the changes to a key, or to all the keys under a prefix. Its first event is an
	// [EventProgress], and every change that is made after that is covered. It ends when the
	// caller stops ranging over it, or else by yielding an error, as it does when ctx ends.
	//
	// The events of one key come in order, and at least once. A get that starts after an event
	// sees that version or a later one. A watcher that keeps up gets every change. After a
	// failover, a split, a resume by cursor or a time in which it did not keep up, it gets at
	// least the latest state of each key that changed, or an [EventReset]. No write waits for it.
	Watch(ctx context.Context, key string, opts WatchOptions) iter.Seq2[Event, error]
}

// WatchOptions says what to watch.
type WatchOptions struct {
	// Prefix watches all the keys that start with the given one, which may then be empty.
	Prefix bool
	// Since resumes after the event that had this cursor. If it is empty, the watch starts at
	// the present.
	Since string
}

// Event is one report of a watch.
type Event struct {
	Type EventType `json:"type"`
	// Key and Generation name the version that was put or deleted. They are zero in other events.
	Key        string     `json:"key,omitempty"`
	Generation Generation `json:"generation,omitempty"`
	// Cursor lets a later watch, through any node, resume after this event.
	Cursor string `json:"cursor"`
}

// EventType is the kind of an [Event]. A program should ignore types that it does not know.
type EventType string

const (
	// EventPut reports a new version of a key.
	EventPut EventType = "put"
	// EventDelete reports that a key was deleted, or has expired.
	EventDelete EventType = "delete"
	// EventProgress reports no change, but has a newer cursor. One comes every few seconds,
	// unless the node can reach none of the arcs.
	EventProgress EventType = "progress"
	// EventReset says that some changes are no longer known. A watcher that keeps a copy of the
	// keys must read them again. The watch goes on.
	EventReset EventType = "reset"
)
