package objects

import (
	"context"
	"crypto/sha256"
	"errors"
	"slices"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/formats/chunk"
)

// The database reports rows that fail their checksums as a gap. A body whose header is
// in a gap is not held: it is not served, and an audit reports it as lacking. But its
// bytes are never deleted on that account, since they may be the last copy. They become
// a copy again once a pointer has supplied the header, and they match its hash.

// headersLost is set from when a gap among the headers is closed until the pointers
// have been searched for the bodies that were in it.
const headersLost = disk.Setting[bool]("headers-lost")

// inGap reports whether a read failed for damage that is confined to some rows.
func (s *Store) inGap(err error) bool {
	return errors.Is(err, disk.ErrDamaged) && s.cfg.DB.Err() == nil
}

// keepsFile reports whether a file that a crash left in transit may belong to a header.
func (s *Store) keepsFile(id ID) (bool, error) {
	value, err := s.cfg.DB.Get(headerBucket, id[:])
	if s.inGap(err) {
		return true, nil
	}
	return value != nil, err
}

// RecoverLostRows deals with the rows that the database has lost, if any. Lost small bodies
// are reported as damaged copies. Where headers are lost, search must pass to Reinstate
// each body for which a pointer names this node. Until it succeeds, every call tries again.
// Only one goroutine may call RecoverLostRows.
func (s *Store) RecoverLostRows(ctx context.Context, search func(context.Context) error) error {
	db := s.cfg.DB
	var b disk.Batch
	damaged := db.Damaged()
	if slices.Contains(damaged, headerBucket) {
		b.AcceptLoss(headerBucket)
		headersLost.Put(&b, true)
		s.headerLosses.Add(1)
		if err := db.Write(&b); err != nil {
			return err
		}
	}
	if slices.Contains(damaged, smallBucket) {
		if err := s.closeSmallGaps(ctx); err != nil {
			return err
		}
	}
	if lost, _, err := headersLost.Load(db); err != nil || !lost {
		return err
	}
	if err := search(ctx); err != nil {
		return err
	}
	return headersLost.Save(db, false)
}

// WalkAll is Walk from the start. whole is false if it may have missed a body whose
// header is lost. The walk itself may be the first to meet the damage.
func (s *Store) WalkAll(visit func([]Header) bool) (whole bool, err error) {
	losses, unsearched := s.headerLosses.Load(), s.mayHoldMore()
	err = s.Walk(ID{}, visit)
	return !unsearched && !s.mayHoldMore() && s.headerLosses.Load() == losses, err
}

// mayHoldMore reports whether headers are lost, and their bodies not yet searched for.
func (s *Store) mayHoldMore() bool {
	if slices.Contains(s.cfg.DB.Damaged(), headerBucket) {
		return true
	}
	lost, _, err := headersLost.Load(s.cfg.DB)
	return lost || err != nil
}

// closeSmallGaps loses no knowledge: a header without its body is a damaged copy.
func (s *Store) closeSmallGaps(ctx context.Context) error {
	err := s.Walk(ID{}, func(page []Header) bool {
		for _, h := range page {
			if IsSmall(h.Size) {
				_, _ = s.readSmall(h) // which notes any damage
			}
		}
		return ctx.Err() == nil
	})
	if err = errors.Join(err, ctx.Err()); err != nil {
		return err
	}
	var b disk.Batch
	b.AcceptLoss(smallBucket)
	return s.cfg.DB.Write(&b)
}

// RestoreHeader is for a body that a pointer names this node for. If its header is lost,
// it is held again where its bytes are sound, and is otherwise reported as damaged.
func (s *Store) RestoreHeader(ctx context.Context, h Header) error {
	if _, held, err := s.Header(h.ID); held || err != nil {
		return err
	}
	return s.withBody(h.ID, func(had *Header) error {
		switch {
		case had != nil:
		case s.hasBytesOf(ctx, h):
			return s.adopt(h)
		case ctx.Err() == nil:
			s.listDamaged(h)
		}
		return ctx.Err()
	})
}

// hasBytesOf reports whether the whole of a body is here, with or without its header.
func (s *Store) hasBytesOf(ctx context.Context, h Header) bool {
	if IsSmall(h.Size) {
		return s.chunkIsSound(h, 0)
	}
	digest, index := sha256.New(), int64(0)
	_, err := s.files.read(h, 0, chunk.Count(h.Size), func(c chunk.Chunk) error {
		digest.Write(c[:chunk.DataSize(h.Size, index)])
		index++
		return ctx.Err()
	})
	return err == nil && [sha256.Size]byte(digest.Sum(nil)) == h.SHA256
}

// adopt gives a header to the sound bytes of a locked body. They take no more room than
// before, so the policy is not asked.
func (s *Store) adopt(h Header) error {
	if err := s.saveHeader(&disk.Batch{}, h); err != nil {
		return err
	}
	s.room.count(+1, h.Size)
	s.clearDamage(h.ID)
	return nil
}
