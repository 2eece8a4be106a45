package objects

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/michord/michord/internal/wire"
)

var auditCall = wire.Call[[]ID, []ID]{Name: "objects.audit"}

// maxDamaged bounds the damaged copies that are remembered. The next scrub
// finds any others.
const maxDamaged = 1 << 16

var errDamaged = errors.New("its copy is damaged")

// OnDamage has f hear of each copy found to be damaged. f must not wait. Call
// it before the endpoint starts.
func (s *Store) OnDamage(f func(Header)) { s.onDamage = f }

// noteDamage keeps the copy: until it is replaced, its other chunks may be the
// only sound ones.
func (s *Store) noteDamage(h Header) error {
	s.mu.Lock()
	busy := s.busy[h.ID]
	s.mu.Unlock()
	if _, held, _ := s.Header(h.ID); !held { // it was dropped under the reader
		return errNotHeld
	}
	s.mu.Lock()
	_, known := s.damaged[h.ID]
	fresh := !known && !busy && len(s.damaged) < maxDamaged
	if fresh {
		s.damaged[h.ID] = h
	}
	s.mu.Unlock()
	if fresh {
		s.cfg.Log.Warn("a copy on this node's disk is damaged, and will be replaced", "key", h.Key, "body", h.ID.String())
		s.onDamage(h)
	}
	return errDamaged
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

// sound returns the header of a body that is held and not known to be damaged.
func (s *Store) sound(id ID) (h Header, ok bool, err error) {
	h, held, err := s.Header(id)
	s.mu.Lock()
	defer s.mu.Unlock()
	_, damaged := s.damaged[id]
	return h, held && !damaged, err
}

// Scrub reads a copy through, and notes any damage. pause hears of each piece read.
func (s *Store) Scrub(h Header, pause func(bytes int) error) error {
	var err error
	if Small(h.Size) {
		if _, err = s.readSmall(h); err == nil {
			err = pause(int(h.Size))
		}
	} else {
		err = s.readLarge(h, 0, chunkCount(h.Size), func(c Chunk) error { return pause(len(c)) })
	}
	if errors.Is(err, errDamaged) || errors.Is(err, errNotHeld) {
		return nil
	}
	return err
}

// Audit returns those of ids of which a node has no sound copy.
func (s *Store) Audit(ctx context.Context, holder wire.Peer, ids []ID) ([]ID, error) {
	return auditCall.Do(ctx, s.cfg.Endpoint, holder, ids)
}

func (s *Store) serveAudit(_ context.Context, _ wire.ID, ids []ID) (lacking []ID, err error) {
	for _, id := range ids {
		_, ok, err := s.sound(id)
		if err != nil {
			return nil, err
		}
		if !ok {
			lacking = append(lacking, id)
		}
	}
	return lacking, nil
}
