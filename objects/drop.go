package objects

import (
	"context"
	"errors"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/wire"
)

var (
	restampCall = wire.Call[restampRequest, struct{}]{Name: "objects.restamp"}
	// A discard is bulk so that it cannot overtake the body that it is about.
	discardCall = wire.Call[ID, struct{}]{Name: "objects.discard", Bulk: true}
)

type restampRequest struct {
	ID    ID    `cbor:"1,keyasint"`
	Stamp int64 `cbor:"2,keyasint"`
	// KeepLater leaves a later stamp as it is. A node of level 1 ignores it.
	KeepLater bool `cbor:"3,keyasint,omitempty"`
}

// SetStamp has a holder keep a body for a write with this stamp. It fails if
// the body is gone, or the holder is leaving.
func (s *Store) SetStamp(ctx context.Context, holder wire.Peer, id ID, stamp int64) error {
	return s.restamp(ctx, holder, restampRequest{ID: id, Stamp: stamp})
}

// AdvanceStamp is Restamp, but never sets a stamp back. So it does no harm if it is
// given up on, and takes effect after the stamp that a write relies on.
func (s *Store) AdvanceStamp(ctx context.Context, holder wire.Peer, id ID, stamp int64) error {
	return s.restamp(ctx, holder, restampRequest{ID: id, Stamp: stamp, KeepLater: true})
}

// restamp waits for a body that is locked, as it is while an earlier stamp is written.
func (s *Store) restamp(ctx context.Context, holder wire.Peer, req restampRequest) error {
	w := s.watch(ctx, holder)
	defer w.stop()
	return w.wait(func() error {
		again := func(err error) bool { return turnedAway(err) || isLocked(err) }
		return retryWhile(w.ctx, again, func() error { return tell(w.ctx, s, restampCall, holder, req) })
	})
}

func (s *Store) serveRestamp(_ context.Context, _ wire.ID, req restampRequest) (none struct{}, err error) {
	return none, s.withHeader(req.ID, func(h Header) error {
		// A put has one publisher, which may need the stamp set back. Moves may
		// come from rival leaders, and the body must outlast them all.
		if h.Published || req.KeepLater {
			req.Stamp = max(req.Stamp, h.Stamp)
		}
		next := h
		next.Stamp = req.Stamp
		return s.amend(h, next)
	})
}

// amend changes the header of a locked body. That takes no room, but a node that
// is leaving refuses it: a pointer may name the node on the strength of it.
func (s *Store) amend(had, next Header) error {
	return s.room.visit(func() error {
		if next == had {
			return nil
		}
		return s.saveHeader(&disk.Batch{}, next)
	})
}

func (s *Store) withHeader(id ID, use func(Header) error) error {
	return s.withBody(id, func(h *Header) error {
		if h == nil {
			return errNotHeld
		}
		return use(*h)
	})
}

// Discard has a node drop a body whose put will certainly never be committed.
func (s *Store) Discard(ctx context.Context, holder wire.Peer, id ID) error {
	return tell(ctx, s, discardCall, holder, id)
}

func (s *Store) serveDiscard(_ context.Context, _ wire.ID, id ID) (none struct{}, err error) {
	return none, s.dropIf(id, func(h Header) bool { return !h.Published })
}

// Drop deletes a body that was judged unneeded as of judged's stamp. One that
// has been stamped again since is kept.
func (s *Store) Drop(judged Header) error {
	return s.dropIf(judged.ID, func(h Header) bool { return h.Stamp == judged.Stamp })
}

func (s *Store) dropIf(id ID, unneeded func(Header) bool) error {
	err := s.withHeader(id, func(h Header) error {
		if !unneeded(h) {
			return nil
		}
		forget := func() error {
			var b disk.Batch
			b.Delete(headerBucket, id[:])
			b.Delete(smallBucket, id[:])
			if err := s.cfg.DB.Write(&b); err != nil {
				return err
			}
			s.room.count(-1, h.Size)
			s.clearDamage(id)
			return nil
		}
		if IsSmall(h.Size) {
			return forget()
		}
		return s.files.remove(id, forget)
	})
	if errors.Is(err, errNotHeld) {
		s.clearDamage(id) // it may be listed for the loss of its header
		return nil
	}
	return err
}
