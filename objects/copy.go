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

// CopyRequest tells a node to get a copy of a body from its holders.
type CopyRequest struct {
	Header  Header        `cbor:"1,keyasint"`
	TTL     time.Duration `cbor:"2,keyasint,omitempty"`
	Sources []Source      `cbor:"3,keyasint"`
}

// ErrNoSource marks a copy that failed because no holder could give the body,
// so that no other node would do better.
const ErrNoSource = michord.ErrNotFound

// Copy returns once the node has a sound and durable copy with at least the
// order's stamp. One that it has already is read through. A copy of a published
// body is repair, and takes at most half the node's bandwidth.
func (s *Store) Copy(ctx context.Context, holder wire.Peer, o CopyRequest) error {
	w := s.watch(ctx, holder)
	defer w.stop()
	w.unlimited = true // the node judges its sources' progress itself
	return w.wait(func() error { return tell(w.ctx, s, copyCall, holder, o) })
}

func (s *Store) serveCopy(ctx context.Context, _ wire.ID, o CopyRequest) (none struct{}, err error) {
	return none, s.withBody(o.Header.ID, func(had *Header) error {
		if had != nil && had.sameBody(o.Header) && s.isSound(ctx, *had) {
			return s.amend(*had, o.Header.succeeding(had))
		}
		if had == nil && o.Header.Size > 0 && s.hasBytesOf(ctx, o.Header) {
			return s.room.visit(func() error { return s.adopt(o.Header) })
		}
		return s.admit(o.Header.Size, o.TTL, had, func(b *booking) error { return s.pull(ctx, b, o) })
	})
}

// pull reads a body from its holders, and keeps it.
func (s *Store) pull(ctx context.Context, b *booking, o CopyRequest) error {
	h := o.Header
	r, err := s.Read(ctx, ReadOptions{ID: h.ID, Size: h.Size, SHA256: &h.SHA256, Length: h.Size, Sources: o.Sources, copying: true})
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
			err = s.pace.WaitN(ctx, len(data))
		}
		return data, err
	}
	if IsSmall(h.Size) {
		data, err := next()
		if err != nil {
			return err
		}
		return s.keepSmall(b, h, data)
	}
	index := int64(-1)
	return s.keepLarge(b, h.ID, func() (chunk.Chunk, error) {
		data, err := next()
		if index++; len(data) == 0 {
			return nil, err
		}
		return chunk.New(h.ID, index, data), err
	}, func() (Header, error) { return h, nil })
}
