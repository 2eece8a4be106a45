package objects

import (
	"context"
	"errors"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/wire"
)

// A discard is sent in the same queue as bodies, so that it cannot overtake its body.
var discardCall = wire.Call[ID, struct{}]{Name: "objects.discard", Bulk: true}

// Discard has a holder drop a body whose put will certainly never be committed. The holder
// keeps a body that it knows to be published.
func (c *client) Discard(ctx context.Context, holder wire.Peer, id ID) error {
	return callHolder(ctx, c, discardCall, holder, id)
}

func (s *Store) serveDiscard(_ context.Context, _ wire.ID, id ID) (none struct{}, err error) {
	return none, s.dropIf(id, func(h Header) bool { return !h.Published })
}

// Drop deletes a local copy that garbage collection has found to be unneeded. examined is the
// header on which that was decided. If the stamp has changed since, a new write may need the
// copy, and it is kept.
func (s *Store) Drop(examined Header) error {
	return s.dropIf(examined.ID, func(h Header) bool { return h.Stamp == examined.Stamp })
}

func (s *Store) dropIf(id ID, unneeded func(Header) bool) error {
	err := s.withHeldBody(id, func(h Header) error {
		if !unneeded(h) {
			return nil
		}
		deleteHeader := func() error {
			var b disk.Batch
			b.Delete(headerBucket, id[:])
			b.Delete(smallBucket, id[:])
			if err := s.cfg.DB.Write(&b); err != nil {
				return err
			}
			s.quota.addHeld(-1, h.Size)
			s.damaged.remove(id)
			return nil
		}
		if IsSmall(h.Size) {
			return deleteHeader()
		}
		return s.files.remove(id, deleteHeader)
	})
	if errors.Is(err, errNotHeld) {
		s.damaged.remove(id) // a body whose header was lost may be listed
		return nil
	}
	return err
}
