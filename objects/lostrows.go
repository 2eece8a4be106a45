package objects

import (
	"context"
	"crypto/sha256"
	"errors"
	"slices"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/formats/chunk"
)

// Where rows fail their checksums, the database reports a gap: a range of keys in which rows may
// have been lost. A body whose header is in a gap does not count as held. It is not served, and
// an audit reports it as missing. But its bytes are never deleted for that reason, since they may
// be the last copy. They become a copy again once a pointer has supplied the header, if they
// match the hash in it.

// headersLost is set from when the loss of some headers is accepted until the pointers have
// been searched for their bodies. It is on disk, so that a restart does not forget the search.
const headersLost = disk.Setting[bool]("headers-lost")

// isGap reports whether err comes from a gap in the database, rather than from a failure of
// the whole database.
func (s *Store) isGap(err error) bool {
	return errors.Is(err, disk.ErrDamaged) && s.cfg.DB.Err() == nil
}

// mayHaveHeader reports whether a file that a crash left in transit has a header, or may have
// had one that is lost.
func (s *Store) mayHaveHeader(id ID) (bool, error) {
	value, err := s.cfg.DB.Get(headerBucket, id[:])
	if s.isGap(err) {
		return true, nil
	}
	return value != nil, err
}

// RecoverLostRows deals with any rows of this package that the database has lost. Lost small
// bodies are reported as damaged copies. If headers are lost it calls search, which must call
// RestoreHeader for each body whose pointer names this node. Every call repeats the search
// until that succeeds. Only one goroutine may call RecoverLostRows.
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

// WalkAll is Walk from the first id. whole is false if it may have missed a body whose header
// is lost. It checks for that before and after, since the walk itself may be the first to find
// the damage.
func (s *Store) WalkAll(visit func([]Header) bool) (whole bool, err error) {
	losses, lostBefore := s.headerLosses.Load(), s.hasLostHeaders()
	err = s.Walk(ID{}, visit)
	return !lostBefore && !s.hasLostHeaders() && s.headerLosses.Load() == losses, err
}

// hasLostHeaders reports whether headers are lost, and the search for their bodies has not
// finished.
func (s *Store) hasLostHeaders() bool {
	if slices.Contains(s.cfg.DB.Damaged(), headerBucket) {
		return true
	}
	lost, _, err := headersLost.Load(s.cfg.DB)
	return lost || err != nil
}

// closeSmallGaps records each lost small body as a damaged copy, and accepts the loss. That
// forgets nothing, since a header without its body is recognized as a damaged copy at any
// time.
func (s *Store) closeSmallGaps(ctx context.Context) error {
	err := s.Walk(ID{}, func(page []Header) bool {
		for _, h := range page {
			if IsSmall(h.Size) {
				_, _ = s.readSmall(h) // this records any damage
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

// RestoreHeader is called with the header of a body whose pointer names this node. If the body
// is held, it does nothing. Otherwise it stores the header if the body's bytes are here and
// undamaged, and lists the copy as damaged if they are not.
func (s *Store) RestoreHeader(ctx context.Context, h Header) error {
	if _, held, err := s.Header(h.ID); held || err != nil {
		return err
	}
	return s.withLock(h.ID, func(existing *Header) error {
		switch {
		case existing != nil: // it has arrived meanwhile
		case s.hasContent(ctx, h):
			return s.addHeader(h)
		case ctx.Err() == nil:
			s.markDamaged(h)
		}
		return ctx.Err()
	})
}

// hasContent reports whether all the bytes of a body are here and match its hash, whether or
// not its header is stored.
func (s *Store) hasContent(ctx context.Context, h Header) bool {
	if IsSmall(h.Size) {
		return s.chunkIsUndamaged(h, 0)
	}
	digest, index := sha256.New(), int64(0)
	_, err := s.files.read(h, 0, chunk.Count(h.Size), func(c chunk.Chunk) error {
		digest.Write(c[:chunk.DataSize(h.Size, index)])
		index++
		return ctx.Err()
	})
	return err == nil && [sha256.Size]byte(digest.Sum(nil)) == h.SHA256
}

// addHeader stores the header of a locked body whose bytes are here and undamaged. They take
// no more room than before, so the storage policy is not consulted.
func (s *Store) addHeader(h Header) error {
	if err := s.saveHeader(&disk.Batch{}, h); err != nil {
		return err
	}
	s.quota.addHeld(+1, h.Size)
	s.damaged.remove(h.ID)
	return nil
}
