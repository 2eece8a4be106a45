package michordtest

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/michord/michord"
)

// ifWatcher makes a case pass on a store that is not a Watcher.
func ifWatcher(check func(*caseRun)) func(*caseRun) {
	return func(t *caseRun) {
		if _, ok := t.store.(michord.Watcher); ok {
			check(t)
		}
	}
}

// feed is a watch that runs on a goroutine of its own, and so keeps up.
type feed struct {
	*caseRun
	events chan michord.Event
	// err is why the watch ended. It may be read once events is closed.
	err error
	// stop ends the watch, and waits for its goroutine.
	stop func()
	// seen has the changes that next has returned, since an event may come more than once.
	seen map[michord.Event]bool
	// cursor is that of the last event that was read.
	cursor string
}

// watch starts a watch, and waits for its first event. The caller must stop it.
func (t *caseRun) watch(key string, opts michord.WatchOptions) *feed {
	t.Helper()
	ctx, cancel := context.WithCancel(t.ctx)
	f := &feed{caseRun: t, events: make(chan michord.Event, 1024), seen: map[michord.Event]bool{}}
	f.stop = func() {
		for cancel(); ; {
			if _, open := <-f.events; !open {
				return
			}
		}
	}
	t.Cleanup(f.stop)
	go func() {
		defer close(f.events)
		for e, err := range t.store.(michord.Watcher).Watch(ctx, key, opts) {
			if f.err = err; err == nil {
				f.events <- e
			}
		}
	}()
	if e := f.read(); e.Type != michord.EventProgress {
		t.Fatalf("the first event of a watch of %.60q is %+v, want a progress", key, e)
	}
	return f
}

func (f *feed) read() michord.Event {
	f.Helper()
	e, open := <-f.events
	if !open {
		f.Fatalf("a watch ended while an event was expected: %v", f.err)
	}
	if e.Cursor == "" {
		f.Errorf("the event %+v has no cursor", e)
	}
	f.cursor = e.Cursor
	return e
}

// next returns the next put, delete or reset that is not a repeat, without its cursor.
func (f *feed) next() michord.Event {
	f.Helper()
	for {
		e := f.read()
		e.Cursor = ""
		switch e.Type {
		case michord.EventPut, michord.EventDelete, michord.EventReset:
			if !f.seen[e] {
				f.seen[e] = true
				return e
			}
		}
	}
}

func (f *feed) want(kind michord.EventType, key string, generation michord.Generation) {
	f.Helper()
	if got, want := f.next(), (michord.Event{Type: kind, Key: key, Generation: generation}); got != want {
		f.Fatalf("got the event %+v, want %+v", got, want)
	}
}

func testWatchKey(t *caseRun) {
	key := t.prefix + "a b&c=é"
	t.put(key, []byte("before"), michord.PutOptions{})
	f := t.watch(key, michord.WatchOptions{})
	defer f.stop()
	t.put(key+"/longer", nil, michord.PutOptions{})

	var last michord.Generation
	for i := range 3 {
		body := []byte(fmt.Sprint("version ", i))
		last = t.put(key, body, michord.PutOptions{}).Generation
		f.want(michord.EventPut, key, last)
		t.wantVersion(key, last, body)
	}
	_, err := t.store.Put(t.ctx, key, plainReader(nil), michord.PutOptions{IfAbsent: true})
	t.wantKind("put over a watched key", err, michord.ErrCondition)
	t.delete(key, michord.DeleteOptions{})
	f.want(michord.EventDelete, key, last)
	t.wantAbsent(key)

	last = t.put(key, nil, michord.PutOptions{TTL: 200 * time.Millisecond}).Generation
	f.want(michord.EventPut, key, last)
	f.want(michord.EventDelete, key, last)
	t.wantAbsent(key)
}

func testWatchPrefix(t *caseRun) {
	f := t.watch(t.prefix+"in/", michord.WatchOptions{Prefix: true})
	defer f.stop()
	t.put(t.prefix+"in", nil, michord.PutOptions{})
	const keys, rounds = 8, 3
	written := map[string][]michord.Generation{}
	for i := range keys * rounds {
		key := fmt.Sprint(t.prefix, "in/", i%keys)
		written[key] = append(written[key], t.put(key, nil, michord.PutOptions{}).Generation)
	}
	for range keys * rounds {
		e := f.next()
		due := written[e.Key]
		if e.Type != michord.EventPut || len(due) == 0 || e.Generation != due[0] {
			t.Fatalf("got the event %+v, where the key's remaining puts are %v", e, due)
		}
		written[e.Key] = due[1:]
	}
}

func testWatchResume(t *caseRun) {
	for _, prefix := range []bool{false, true} {
		key := fmt.Sprint(t.prefix, prefix)
		f := t.watch(key, michord.WatchOptions{Prefix: prefix})
		f.want(michord.EventPut, key, t.put(key, nil, michord.PutOptions{}).Generation)
		f.stop()

		t.put(key, nil, michord.PutOptions{})
		last := t.put(key, nil, michord.PutOptions{}).Generation
		t.delete(key, michord.DeleteOptions{})
		f = t.watch(key, michord.WatchOptions{Prefix: prefix, Since: f.cursor})
		// The watch may skip to the key's latest state, or say that it no longer knows it.
		var previous michord.Generation
		for e := f.next(); e.Type != michord.EventReset && (e.Type != michord.EventDelete || e.Generation != last); e = f.next() {
			if e.Type != michord.EventPut || e.Key != key || e.Generation <= previous || e.Generation > last {
				t.Fatalf("a resumed watch gave %+v after generation %d, want it to end with the delete of %d", e, previous, last)
			}
			previous = e.Generation
		}
		f.want(michord.EventPut, key, t.put(key, nil, michord.PutOptions{}).Generation)
		f.stop()
	}
}

func testWatchErrors(t *caseRun) {
	watcher := t.store.(michord.Watcher)
	firstError := func(key string, opts michord.WatchOptions) error {
		for _, err := range watcher.Watch(t.ctx, key, opts) {
			return err
		}
		return nil
	}
	long := strings.Repeat("k", michord.MaxKeyBytes+1)
	t.wantKind("watch the empty key", firstError("", michord.WatchOptions{}), michord.ErrInvalid)
	t.wantKind("watch a long key", firstError(long, michord.WatchOptions{}), michord.ErrInvalid)
	t.wantKind("watch a long prefix", firstError(long, michord.WatchOptions{Prefix: true}), michord.ErrInvalid)
	t.wantKind("watch a prefix that is not UTF-8", firstError("\xff", michord.WatchOptions{Prefix: true}), michord.ErrInvalid)
	t.wantKind("watch from a bad cursor", firstError(t.prefix, michord.WatchOptions{Since: "not a cursor"}), michord.ErrInvalid)
	if err := firstError("", michord.WatchOptions{Prefix: true}); err != nil {
		t.Errorf("watch every key: %v", err)
	}

	f := t.watch(t.prefix, michord.WatchOptions{})
	if f.stop(); !errors.Is(f.err, context.Canceled) {
		t.Errorf("a watch whose context was cancelled ended with %v, want an error that matches context.Canceled", f.err)
	}
}
