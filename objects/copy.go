package objects

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/chunk"
	"github.com/michord/michord/internal/wire"
)

var copyCall = wire.Call[CopyRequest, struct{}]{Name: "objects.copy"}

// CopyRequest tells a node to fetch a copy of a body from its present holders. It is plumbing.
type CopyRequest struct {
	Header  Header        `cbor:"1,keyasint"`
	TTL     time.Duration `cbor:"2,keyasint,omitempty"`
	Sources []Source      `cbor:"3,keyasint"`
}

// ErrNoSource marks a Store.Copy that failed because no source could supply the body, so that
// trying another node is pointless. It is plumbing.
const ErrNoSource = michord.ErrNotFound

// Copy has a node fetch a body, and returns once it has a durable, undamaged copy with at
// least the request's stamp. If the node has a copy already, it verifies all of that instead.
// Copying a published body is repair, which is limited to half the node's bandwidth.
func (c *client) Copy(ctx context.Context, holder wire.Peer, req CopyRequest) error {
	w := c.newWatchdog(ctx, holder)
	defer w.stop()
	w.noProgressLimit = true // the new holder watches the progress of its sources
	return w.wait(func() error { return callHolder(w.ctx, c, copyCall, holder, req) })
}

func (s *Store) serveCopy(ctx context.Context, _ wire.ID, req CopyRequest) (none struct{}, err error) {
	return none, s.withLock(req.Header.ID, func(existing *Header) error {
		if existing != nil && existing.sameBody(req.Header) && s.isUndamaged(ctx, *existing) {
			return s.updateHeader(*existing, req.Header.mergedWith(existing))
		}
		if existing == nil && req.Header.Size > 0 && s.hasContent(ctx, req.Header) {
			return s.quota.whileAccepting(func() error { return s.addHeader(req.Header) })
		}
		return s.withReservation(req.Header.Size, req.TTL, existing, func(res *reservation) error { return s.copyFromSources(ctx, res, req) })
	})
}

// copyFromSources reads a body from its holders, and stores it on this node.
func (s *Store) copyFromSources(ctx context.Context, res *reservation, req CopyRequest) error {
	h := req.Header
	r, err := s.Read(ctx, ReadOptions{ID: h.ID, Size: h.Size, SHA256: &h.SHA256, Length: h.Size, Sources: req.Sources, copying: true})
	if err != nil {
		return ErrNoSource.Errorf("%w", err)
	}
	defer r.Close()
	next := func() ([]byte, error) {
		data, err := r.next()
		switch {
		case errors.Is(err, io.EOF):
			return nil, nil
		case err != nil:
			return nil, ErrNoSource.Errorf("%w", err)
		case h.Published:
			err = s.repairLimiter.WaitN(ctx, len(data))
		}
		return data, err
	}
	if IsSmall(h.Size) {
		data, err := next()
		if err != nil {
			return err
		}
		return s.storeSmall(res, h, data)
	}
	var index int64
	nextChunk := func() (chunk.Chunk, error) {
		data, err := next()
		if len(data) == 0 {
			return nil, err
		}
		c := chunk.New(h.ID, index, data)
		index++
		return c, err
	}
	return s.storeLarge(res, h.ID, nextChunk, func() (Header, error) { return h, nil })
}
