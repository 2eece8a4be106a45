package objects

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/michord/michord/internal/formats/chunk"
	"github.com/michord/michord/internal/wire"
)

var auditCall = wire.Call[[]ID, []ID]{Name: "objects.audit", Bulk: true}

// maxDamaged bounds the damaged copies that are remembered. The next scrub
// finds any others.
const maxDamaged = 1 << 16

var errDamaged = errors.New("its copy is damaged")

// OnDamage has f hear of each copy found to be damaged. f must not wait. Call
// it before the endpoint starts.
func (s *Store) OnDamage(f func(Header)) { s.onDamage = f }

// noteDamage is for a reader that found one chunk of a copy wrong. The copy is
// kept: until it is replaced, its other chunks may be the only sound ones.
//
// Readers take no lock, so the copy may have been on its way in or out, or been
// replaced since. It is damaged only if the chunk is still wrong under the lock.
func (s *Store) noteDamage(id ID, index int64) error {
	if s.knownDamaged(id) {
		return errDamaged
	}
	var fresh *Header
	err := s.withHeader(id, func(h Header) error {
		if !s.chunkIsSound(h, index) && s.listDamaged(h) {
			fresh = &h
		}
		return nil
	})
	if errors.Is(err, errNotHeld) {
		return err
	}
	if fresh != nil {
		s.onDamage(*fresh)
	}
	return errDamaged
}

// listDamaged adds a locked body to the list, and reports whether that is news.
func (s *Store) listDamaged(h Header) (fresh bool) {
	s.mu.Lock()
	_, known := s.damaged[h.ID]
	if fresh = !known && len(s.damaged) < maxDamaged; fresh {
		s.damaged[h.ID] = h
	}
	s.mu.Unlock()
	if fresh {
		s.cfg.Log.Warn("a copy on this node's disk is damaged, and will be replaced", "key", h.Key, "body", h.ID.String())
	}
	return fresh
}

func (s *Store) chunkIsSound(h Header, index int64) bool {
	if IsSmall(h.Size) {
		_, err := s.loadSmall(h)
		return err == nil
	}
	_, err := s.files.read(h, index, min(index+1, chunk.Count(h.Size)), func(chunk.Chunk) error { return nil })
	return err == nil
}

// isSound reads a whole copy, since another may be dropped on its word.
func (s *Store) isSound(ctx context.Context, h Header) bool {
	switch {
	case s.knownDamaged(h.ID):
		return false
	case IsSmall(h.Size):
		return s.chunkIsSound(h, 0)
	}
	_, err := s.files.read(h, 0, chunk.Count(h.Size), func(chunk.Chunk) error { return ctx.Err() })
	return err == nil
}

func (s *Store) knownDamaged(id ID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, known := s.damaged[id]
	return known
}

func (s *Store) clearDamage(id ID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.damaged, id)
}

// Damaged lists the copies known to be damaged.
func (s *Store) Damaged() []Header {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Values(s.damaged))
}

// Scrub reads a copy through, and notes any damage. pause hears of each piece read.
func (s *Store) Scrub(h Header, pause func(bytes int) error) error {
	var err error
	if IsSmall(h.Size) {
		if _, err = s.readSmall(h); err == nil {
			err = pause(int(h.Size))
		}
	} else {
		err = s.readLarge(h, 0, chunk.Count(h.Size), func(c chunk.Chunk) error { return pause(len(c)) })
	}
	if errors.Is(err, errDamaged) || errors.Is(err, errNotHeld) {
		return nil
	}
	return err
}

// Audit returns those of ids of which a node has no sound copy.
func (s *Store) Audit(ctx context.Context, holder wire.Peer, ids []ID) (lacking []ID, err error) {
	const perCall = 1 << 14 // well within what a decoder takes
	for page := range slices.Chunk(ids, perCall) {
		more, err := auditCall.Do(ctx, s.cfg.Endpoint, holder, page)
		if err != nil {
			return nil, err
		}
		lacking = append(lacking, more...)
	}
	return lacking, nil
}

func (s *Store) serveAudit(_ context.Context, _ wire.ID, ids []ID) (lacking []ID, err error) {
	for _, id := range ids {
		h, held, err := s.Header(id)
		if err != nil {
			return nil, err
		}
		if held && !IsSmall(h.Size) && !s.files.hasLength(h) {
			_ = s.noteDamage(id, chunk.Count(h.Size)-1) // Its error only repeats what it records.
		}
		if !held || s.knownDamaged(id) {
			lacking = append(lacking, id)
		}
	}
	return lacking, nil
}
