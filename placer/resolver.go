package placer

import (
	"context"
	"errors"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// Resolver finds the pointers that reads go by. Every read of a pointer for a user passes through
// it, and it hears of every write. It is plumbing for package node.
type Resolver interface {
	// Local returns a key's current pointer if this node knows it under a lease, as
	// pointers.Router.Local does.
	Local(key string) (pointers.Entry, bool)
	// Cached returns the pointer that this node last saw for a key, without asking another node.
	// If it is fresh it may answer a stale read. Otherwise it is only a hint.
	Cached(key string) (e pointers.Entry, found, fresh bool)
	// Read asks the key's arc, as pointers.Router.Read does. The sender is the holder that the
	// arc has told to push the body, if any.
	Read(ctx context.Context, key string, stale bool, forward *pointers.ForwardedRead) (e pointers.Entry, sender ring.ID, err error)
	// NoteWrite is told of the entry that a put through this node has made. After a delete, or a
	// write that failed, it is given the zero entry.
	NoteWrite(key string, e pointers.Entry)
}

// resolve returns a key's pointer, and asks the arc only if it has to.
func resolve(ctx context.Context, r Resolver, key string, stale bool) (pointers.Entry, error) {
	if err := michord.CheckKey(key); err != nil {
		return pointers.Entry{}, err
	}
	if e, ok := r.Local(key); ok {
		return e, nil
	}
	if e, _, fresh := r.Cached(key); fresh && stale {
		return e, nil
	}
	e, _, err := r.Read(ctx, key, stale, nil)
	return e, err
}

// optionalReadTimeout is how long a read waits for an arc whose answer it can do without.
const optionalReadTimeout = 1500 * time.Millisecond

// cachingResolver is the default Resolver.
type cachingResolver struct {
	router *pointers.Router
	wall   func() time.Time
	cache  *pointerCache
}

func (r *cachingResolver) Local(key string) (pointers.Entry, bool) { return r.router.Local(key) }

func (r *cachingResolver) Cached(key string) (e pointers.Entry, found, fresh bool) {
	return r.cache.get(key, r.wall())
}

func (r *cachingResolver) NoteWrite(key string, e pointers.Entry) { r.cache.noteWrite(key, e) }

// Read asks the arc, and updates the cache. If a stale read reaches a member that may lag behind
// what this node has seen, it asks the leader, and settles for less only if that does not answer.
func (r *cachingResolver) Read(ctx context.Context, key string, stale bool, forward *pointers.ForwardedRead) (e pointers.Entry, sender ring.ID, err error) {
	began := r.cache.beginRead()
	e, sender, err = r.router.Read(ctx, key, stale, forward)
	absent := errors.Is(err, michord.ErrNotFound)
	if err != nil && !absent {
		return e, sender, err
	}
	if linearizable := absent || !stale; linearizable || !r.cache.mayBeBehind(e) {
		r.cache.noteRead(key, began, e, linearizable)
		return e, sender, err
	}

	ctx, cancel := context.WithTimeout(ctx, optionalReadTimeout)
	defer cancel()
	latest, _, err := r.Read(ctx, key, false, nil)
	if errors.Is(err, michord.ErrUnavailable) {
		latest, err = e, nil
		if cached, found, _ := r.Cached(key); found && cached.Record.Generation > e.Record.Generation {
			latest = cached
		}
	}
	if latest.Record.Body != e.Record.Body {
		sender = ring.ID{} // it is pushing another body
	}
	return latest, sender, err
}
