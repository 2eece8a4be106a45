package michordtest

import (
	"cmp"
	"context"
	"iter"
	"strings"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/cursor"
)

const (
	// maxChanges bounds the changes that a MemStore remembers, at about as many as an arc does.
	maxChanges = 1 << 14
	// progressEvery is the time between a watch's reports of its position, as at a node.
	progressEvery = 5 * time.Second
)

var _ michord.Watcher = (*MemStore)(nil)

// changeLog is the latest changes to a MemStore. An empty store is at position 1, and each
// change raises the position by one.
type changeLog struct {
	changes []change
	dropped int64
	// grown is closed at the next change. It is nil if no watch waits for one.
	grown chan struct{}
}

type change struct {
	kind       michord.EventType
	key        string
	generation michord.Generation
	expires    *time.Time
}

func (l *changeLog) position() int64 { return 1 + l.dropped + int64(len(l.changes)) }

func (l *changeLog) add(kind michord.EventType, v *version) {
	l.changes = append(l.changes, change{kind, v.pointer.Key, v.pointer.Generation, v.pointer.Expires})
	if len(l.changes) > maxChanges {
		l.changes, l.dropped = l.changes[1:], l.dropped+1
	}
	if l.grown != nil {
		close(l.grown)
		l.grown = nil
	}
}

// Watch implements [michord.Watcher]. The store remembers its last 16,384 changes, and a watch
// that is further behind gets an [michord.EventReset]. A watch that resumes gets every change
// that it missed, where a ring gives only the latest of each key.
func (s *MemStore) Watch(ctx context.Context, key string, opts michord.WatchOptions) iter.Seq2[michord.Event, error] {
	return func(yield func(michord.Event, error) bool) {
		since, err := cursor.Start(key, opts)
		w := &memWatch{store: s, key: key, prefix: opts.Prefix}
		s.mu.Lock()
		w.expire()
		w.position = cmp.Or(since, s.log.position())
		s.mu.Unlock()
		for err = cmp.Or(err, checkContext(ctx)); err == nil; err = checkContext(ctx) {
			e, grown := w.next()
			if grown != nil {
				w.wait(ctx, grown)
				continue
			}
			if e.Cursor = cursor.Format(key, opts.Prefix, w.position); !yield(e, nil) {
				return
			}
		}
		yield(michord.Event{}, err)
	}
}

// memWatch is one running watch. Only its consumer's goroutine uses it.
type memWatch struct {
	store    *MemStore
	key      string
	prefix   bool
	position int64
	// nextProgress is when a progress is due. It is zero until the first.
	nextProgress time.Time
	// nextExpiry is no later than the first expiry of a watched key. It is nil if none expires.
	nextExpiry *time.Time
}

func (w *memWatch) matches(key string) bool {
	return key == w.key || w.prefix && strings.HasPrefix(key, w.key)
}

// next returns the next event. If there is none yet, it returns a channel that the next change closes.
func (w *memWatch) next() (michord.Event, <-chan struct{}) {
	w.store.mu.Lock()
	defer w.store.mu.Unlock()
	log, now := &w.store.log, time.Now()
	if w.nextProgress.IsZero() {
		return w.progress(now), nil
	}
	missed := w.position <= log.dropped || w.position > log.position()
	if missed || w.nextExpiry != nil && !now.Before(*w.nextExpiry) {
		w.expire()
	}
	if missed || w.position <= log.dropped {
		w.position = log.position()
		return michord.Event{Type: michord.EventReset}, nil
	}
	for _, c := range log.changes[w.position-1-log.dropped:] {
		if w.position++; w.matches(c.key) {
			if c.kind == michord.EventPut {
				w.noteExpiry(c.expires)
			}
			return michord.Event{Type: c.kind, Key: c.key, Generation: c.generation}, nil
		}
	}
	if !now.Before(w.nextProgress) {
		return w.progress(now), nil
	}
	if log.grown == nil {
		log.grown = make(chan struct{})
	}
	return michord.Event{}, log.grown
}

func (w *memWatch) progress(now time.Time) michord.Event {
	w.nextProgress = now.Add(progressEvery)
	return michord.Event{Type: michord.EventProgress}
}

// expire removes the watched keys that have expired, which the store otherwise does only when
// they are used. The caller holds the store's lock.
func (w *memWatch) expire() {
	w.nextExpiry = nil
	visit := func(key string) {
		if v := w.store.current(key); v != nil {
			w.noteExpiry(v.pointer.Expires)
		}
	}
	if !w.prefix {
		visit(w.key)
		return
	}
	for key := range w.store.objects {
		if w.matches(key) {
			visit(key)
		}
	}
}

func (w *memWatch) noteExpiry(at *time.Time) {
	if at != nil && (w.nextExpiry == nil || at.Before(*w.nextExpiry)) {
		w.nextExpiry = at
	}
}

// wait returns when there may be another event, or when ctx ends.
func (w *memWatch) wait(ctx context.Context, grown <-chan struct{}) {
	pause := time.Until(w.nextProgress)
	if w.nextExpiry != nil {
		pause = min(pause, time.Until(*w.nextExpiry))
	}
	timer := time.NewTimer(pause)
	defer timer.Stop()
	select {
	case <-grown:
	case <-timer.C:
	case <-ctx.Done():
	}
}
