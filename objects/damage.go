package objects

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/michord/michord/internal/formats/chunk"
)

// maxDamaged limits the damaged copies that a node remembers. The next scrub finds any others.
const maxDamaged = 1 << 16

var errDamaged = errors.New("its copy is damaged")

// damageList has the copies that are known to be damaged. It is kept only in memory.
type damageList struct {
	mu      sync.Mutex
	headers map[ID]Header
}

// add reports whether it added h, which it does not if h is listed or the list is full.
func (l *damageList) add(h Header) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if _, listed := l.headers[h.ID]; listed || len(l.headers) >= maxDamaged {
		return false
	}
	l.headers[h.ID] = h
	return true
}

func (l *damageList) has(id ID) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	_, listed := l.headers[id]
	return listed
}

func (l *damageList) remove(id ID) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.headers, id)
}

func (l *damageList) list() []Header {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Collect(maps.Values(l.headers))
}

// OnDamage registers f to be called for each copy that is found to be damaged. f must not
// block. Call OnDamage before the endpoint starts.
func (s *Store) OnDamage(f func(Header)) { s.onDamage = f }

// confirmDamage is called when a read finds one chunk of a local copy wrong. It records the
// damage if that is real, and returns the error for the read. The copy is kept, because until
// it is replaced its other chunks may be the only undamaged ones.
//
// Reads take no lock, so the copy may have been arriving or being dropped, or may have been
// replaced since. It counts as damaged only if the chunk is still wrong under the lock.
func (s *Store) confirmDamage(id ID, index int64) error {
	if s.damaged.has(id) {
		return errDamaged
	}
	var newlyDamaged *Header
	err := s.withHeldBody(id, func(h Header) error {
		if !s.chunkIsUndamaged(h, index) && s.markDamaged(h) {
			newlyDamaged = &h
		}
		return nil
	})
	if errors.Is(err, errNotHeld) {
		return err
	}
	if newlyDamaged != nil {
		s.onDamage(*newlyDamaged)
	}
	return errDamaged
}

// markDamaged lists and logs a damaged copy, and reports whether it was newly listed. The body
// must be locked.
func (s *Store) markDamaged(h Header) (isNew bool) {
	isNew = s.damaged.add(h)
	if isNew {
		s.cfg.Log.Warn("a copy on this node's disk is damaged, and will be replaced", "key", h.Key, "body", h.ID.String())
	}
	return isNew
}

func (s *Store) chunkIsUndamaged(h Header, index int64) bool {
	if IsSmall(h.Size) {
		_, err := s.loadSmall(h)
		return err == nil
	}
	_, err := s.files.read(h, index, min(index+1, chunk.Count(h.Size)), func(chunk.Chunk) error { return nil })
	return err == nil
}

// isUndamaged reads and verifies a whole copy. Less would not do, since another holder's copy
// may be dropped on the strength of this one.
func (s *Store) isUndamaged(ctx context.Context, h Header) bool {
	switch {
	case s.damaged.has(h.ID):
		return false
	case IsSmall(h.Size):
		return s.chunkIsUndamaged(h, 0)
	}
	_, err := s.files.read(h, 0, chunk.Count(h.Size), func(chunk.Chunk) error { return ctx.Err() })
	return err == nil
}

// Damaged lists the copies on this node that are known to be damaged.
func (s *Store) Damaged() []Header { return s.damaged.list() }
