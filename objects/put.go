package objects

import (
	"context"
	"crypto/sha256"
	"errors"
	"time"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/formats/chunk"
	"github.com/michord/michord/internal/wire"
)

var putSmallCall = wire.Call[putSmallRequest, struct{}]{Name: "objects.hold", Bulk: true}

var (
	errGarbled    = errors.New("the body was garbled on its way")
	errIDConflict = errors.New("it holds another body under that id")
)

// putSmallRequest carries a whole small body.
type putSmallRequest struct {
	Header Header        `cbor:"1,keyasint"`
	TTL    time.Duration `cbor:"2,keyasint,omitempty"`
	Data   []byte        `cbor:"3,keyasint"`
}

// PutSmall has a holder store a small body durably, if the holder's policy admits a body that
// is to be kept for ttl. data must never be changed afterwards. PutSmall waits for a busy node
// or link, and fails with wire.ErrBusy if the holder makes no progress.
func (s *Store) PutSmall(ctx context.Context, holder wire.Peer, h Header, ttl time.Duration, data []byte) error {
	req := putSmallRequest{h, ttl, data}
	w := s.newWatchdog(ctx, holder)
	defer w.stop()
	return w.send(func() error {
		if holder.ID == s.cfg.Endpoint.Self() && ctx.Err() == nil {
			// Nothing can garble the body on its way to this node, so its hash is not checked again.
			return s.runDetached(w.ctx, func() error { return s.putSmallHere(req) })
		}
		return retryWhile(w.ctx, isOverloaded, func() error {
			_, err := putSmallCall.Do(w.ctx, s.cfg.Endpoint, holder, req)
			return err
		})
	})
}

func (s *Store) servePutSmall(_ context.Context, _ wire.ID, req putSmallRequest) (none struct{}, err error) {
	if h := req.Header; !IsSmall(h.Size) || int64(len(req.Data)) != h.Size || sha256.Sum256(req.Data) != h.SHA256 {
		return none, errGarbled
	}
	return none, s.putSmallHere(req)
}

func (s *Store) putSmallHere(req putSmallRequest) error {
	return s.withLock(req.Header.ID, func(existing *Header) error {
		if existing != nil && !existing.sameBody(req.Header) {
			return errIDConflict
		}
		return s.withReservation(req.Header.Size, req.TTL, existing, func(res *reservation) error { return s.storeSmall(res, req.Header, req.Data) })
	})
}

// withReservation runs store with room reserved for a locked body. replaces is the header of
// the copy that the body will replace, or nil.
func (s *Store) withReservation(size int64, ttl time.Duration, replaces *Header, store func(*reservation) error) error {
	return s.quota.whileAccepting(func() error {
		res, err := s.quota.reserve(size, ttl, replaces)
		if err != nil {
			return err
		}
		defer res.cancel()
		return store(res)
	})
}

func (s *Store) storeSmall(res *reservation, h Header, data []byte) error {
	if err := res.write(h.Size); err != nil {
		return err
	}
	var batch disk.Batch
	batch.Append(smallBucket, h.ID[:], data)
	return s.commitHeader(res, &batch, h)
}

// commitHeader writes the header of a body that has arrived, atomically with batch. From then
// on the body is held.
func (s *Store) commitHeader(res *reservation, batch *disk.Batch, h Header) error {
	if err := s.saveHeader(batch, h.mergedWith(res.replaces)); err != nil {
		return err
	}
	res.commit()
	s.damaged.remove(h.ID)
	return nil
}

// storeLarge verifies and writes the chunks that next returns, up to an empty one. It then
// commits the file under the header that last returns.
func (s *Store) storeLarge(res *reservation, id ID, next func() (chunk.Chunk, error), last func() (Header, error)) error {
	file, err := s.files.create(id)
	if err != nil {
		return err
	}
	defer file.abort()
	var size int64
	for index := int64(0); ; index++ {
		c, err := next()
		if err != nil {
			return err
		}
		if len(c) == 0 {
			break
		}
		data, ok := c.Verify(id, index)
		if !ok || size != index*ChunkSize {
			return errGarbled
		}
		size += int64(len(data))
		if err := res.write(int64(len(data))); err != nil {
			return err
		}
		if err := file.write(c); err != nil {
			return err
		}
	}
	h, err := last()
	if err != nil {
		return err
	}
	if h.ID != id || h.Size != size || IsSmall(size) {
		return errGarbled
	}
	return file.commit(func() error { return s.commitHeader(res, &disk.Batch{}, h) })
}
