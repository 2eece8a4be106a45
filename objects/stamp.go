package objects

import (
	"context"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/wire"
)

// A body's stamp protects it from garbage collection. Before a holder drops a body, it asks the
// key's arc about it, and the arc lets it go only if no pointer names the holder for it and no
// write with that stamp can still be committed. So whoever is about to name a holder in a
// pointer must first have that holder store the stamp of the write.

var setStampCall = wire.Call[setStampRequest, struct{}]{Name: "objects.restamp"}

type setStampRequest struct {
	ID    ID    `cbor:"1,keyasint"`
	Stamp int64 `cbor:"2,keyasint"`
	// KeepLater leaves a later stamp as it is. A node of feature level 1 ignores it.
	KeepLater bool `cbor:"3,keyasint,omitempty"`
}

// SetStamp has a holder keep a body for a write with this stamp. It fails if the body is gone,
// or the holder is leaving the ring.
func (c *client) SetStamp(ctx context.Context, holder wire.Peer, id ID, stamp int64) error {
	return c.setStamp(ctx, holder, setStampRequest{ID: id, Stamp: stamp})
}

// AdvanceStamp is SetStamp, but never sets a stamp back. So it does no harm if the caller
// gives up on it, and it then takes effect after the SetStamp that a write relies on.
func (c *client) AdvanceStamp(ctx context.Context, holder wire.Peer, id ID, stamp int64) error {
	return c.setStamp(ctx, holder, setStampRequest{ID: id, Stamp: stamp, KeepLater: true})
}

// setStamp retries while the body is locked, as it is while an earlier stamp is being written.
func (c *client) setStamp(ctx context.Context, holder wire.Peer, req setStampRequest) error {
	w := c.newWatchdog(ctx, holder)
	defer w.stop()
	return w.wait(func() error {
		again := func(err error) bool { return isOverloaded(err) || isLocked(err) }
		return retryWhile(w.ctx, again, func() error { return callHolder(w.ctx, c, setStampCall, holder, req) })
	})
}

func (s *Store) serveSetStamp(_ context.Context, _ wire.ID, req setStampRequest) (none struct{}, err error) {
	return none, s.withHeldBody(req.ID, func(h Header) error {
		// Before the put is committed only its publisher sets the stamp, and it may need an
		// earlier one. Afterwards stamps come from changes of holders, which rival leaders may
		// attempt at once. The body must outlast them all, so its stamp only rises.
		if h.Published || req.KeepLater {
			req.Stamp = max(req.Stamp, h.Stamp)
		}
		next := h
		next.Stamp = req.Stamp
		return s.updateHeader(h, next)
	})
}

// updateHeader replaces the header of a locked body. That needs no room, but a node that is
// leaving still refuses it, because success lets the caller name this node in a pointer.
func (s *Store) updateHeader(existing, next Header) error {
	return s.quota.whileAccepting(func() error {
		if next == existing {
			return nil
		}
		return s.saveHeader(&disk.Batch{}, next)
	})
}
