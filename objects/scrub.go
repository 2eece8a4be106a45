package objects

import (
	"context"
	"errors"
	"slices"

	"github.com/michord/michord/internal/formats/chunk"
	"github.com/michord/michord/internal/wire"
)

// Scrub reads and verifies a local copy. Damage is recorded, and is not an error. It calls
// pause with the size of each piece read, so that the caller can limit the rate.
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

var auditCall = wire.Call[[]ID, []ID]{Name: "objects.audit", Bulk: true}

// Audit asks a holder which of these bodies it is missing, or knows to be damaged. The holder
// checks the headers and the lengths of files, but does not read the bodies.
func (c *client) Audit(ctx context.Context, holder wire.Peer, ids []ID) (missing []ID, err error) {
	const perCall = 1 << 14 // well within the decoder's limit on an array
	for page := range slices.Chunk(ids, perCall) {
		more, err := auditCall.Do(ctx, c.endpoint, holder, page)
		if err != nil {
			return nil, err
		}
		missing = append(missing, more...)
	}
	return missing, nil
}

func (s *Store) serveAudit(_ context.Context, _ wire.ID, ids []ID) (missing []ID, err error) {
	for _, id := range ids {
		h, held, err := s.Header(id)
		if err != nil {
			return nil, err
		}
		if held && !IsSmall(h.Size) && !s.files.hasLength(h) {
			_ = s.confirmDamage(id, chunk.Count(h.Size)-1) // Its error only repeats what it records.
		}
		if !held || s.damaged.has(id) {
			missing = append(missing, id)
		}
	}
	return missing, nil
}
