package objects

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/formats/chunk"
	"github.com/michord/michord/internal/wire"
)

var (
	holdCall       = wire.Call[holdRequest, struct{}]{Name: "objects.hold", Bulk: true}
	uploadTransfer = wire.Transfer[uploadRequest]{Name: "objects.upload", Limit: maxUploads}
)

// maxUploads and maxDownloads bound those that this node has open to one other. More
// wait. Together they leave some of a link's streams to snapshots.
const maxUploads, maxDownloads = 1024, 768

var (
	errGarbled = errors.New("the body was garbled on its way")
	errTaken   = errors.New("it holds another body under that id")
)

type holdRequest struct {
	Header Header        `cbor:"1,keyasint"`
	TTL    time.Duration `cbor:"2,keyasint,omitempty"`
	Data   []byte        `cbor:"3,keyasint"`
}

// PutSmall has a node store a small body durably, if its policy admits one that is
// to be kept for ttl. data must never change. It waits for a node or a link that
// is busy, and fails with wire.ErrBusy if the node makes no progress.
func (s *Store) PutSmall(ctx context.Context, holder wire.Peer, h Header, ttl time.Duration, data []byte) error {
	req, w := holdRequest{h, ttl, data}, s.watch(ctx, holder)
	defer w.stop()
	return w.send(func() error {
		if holder.ID == s.cfg.Endpoint.Self() && ctx.Err() == nil { // with no way to garble it
			return s.detached(w.ctx, func() error { return s.hold(req) })
		}
		return retryWhile(w.ctx, turnedAway, func() error {
			_, err := holdCall.Do(w.ctx, s.cfg.Endpoint, holder, req)
			return err
		})
	})
}

func (s *Store) serveHold(_ context.Context, _ wire.ID, req holdRequest) (none struct{}, err error) {
	if h := req.Header; !IsSmall(h.Size) || int64(len(req.Data)) != h.Size || sha256.Sum256(req.Data) != h.SHA256 {
		return none, errGarbled
	}
	return none, s.hold(req)
}

func (s *Store) hold(req holdRequest) error {
	return s.withBody(req.Header.ID, func(had *Header) error {
		if had != nil && !had.sameBody(req.Header) {
			return errTaken
		}
		return s.admit(req.Header.Size, req.TTL, had, func(b *booking) error { return s.keepSmall(b, req.Header, req.Data) })
	})
}

// admit runs store with room booked for a body, which is locked.
func (s *Store) admit(size int64, ttl time.Duration, replaces *Header, store func(*booking) error) error {
	return s.room.visit(func() error {
		b, err := s.room.book(size, ttl, replaces)
		if err != nil {
			return err
		}
		defer b.cancel()
		return store(b)
	})
}

func (s *Store) keepSmall(b *booking, h Header, data []byte) error {
	if err := b.write(h.Size); err != nil {
		return err
	}
	var batch disk.Batch
	batch.Append(smallBucket, h.ID[:], data)
	return s.record(b, &batch, h)
}

func (s *Store) record(b *booking, batch *disk.Batch, h Header) error {
	if err := s.saveHeader(batch, h.succeeding(b.replaces)); err != nil {
		return err
	}
	b.keep()
	s.clearDamage(h.ID)
	return nil
}

// keepLarge writes the chunks that next yields until it yields none, and then
// the header that last gives.
func (s *Store) keepLarge(b *booking, id ID, next func() (chunk.Chunk, error), last func() (Header, error)) error {
	d, err := s.files.create(id)
	if err != nil {
		return err
	}
	defer d.abandon()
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
		if err := b.write(int64(len(data))); err != nil {
			return err
		}
		if err := d.write(c); err != nil {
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
	return d.commit(func() error { return s.record(b, &disk.Batch{}, h) })
}

// An upload is: the request, the holder's consent, the chunks, an empty block,
// the header, and the holder's word that all is durable.
type uploadRequest struct {
	ID ID `cbor:"1,keyasint"`
	// AtLeast is the body's size, or what has been read of it where that is unknown.
	AtLeast int64         `cbor:"2,keyasint"`
	TTL     time.Duration `cbor:"3,keyasint,omitempty"`
}

// Upload is a large body on its way to one holder. Each of its steps waits as Hold does.
type Upload struct {
	stream *wire.Stream
	watch  *watch
}

// Upload returns once the holder has consented. ctx governs the whole upload.
func (s *Store) Upload(ctx context.Context, holder wire.Peer, id ID, atLeast int64, ttl time.Duration) (*Upload, error) {
	u := &Upload{watch: s.watch(ctx, holder)}
	// Stalled uploads may keep every place while other bodies show progress.
	defer time.AfterFunc(busyPatience, func() { u.watch.cancel(errNoPlace) }).Stop()
	ask := func() (err error) {
		if u.stream, err = uploadTransfer.Open(u.watch.ctx, s.cfg.Endpoint, holder, uploadRequest{id, atLeast, ttl}); err != nil {
			return err
		}
		if _, err = wire.Read[struct{}](u.stream); err != nil {
			u.stream.Close()
		}
		return err
	}
	if err := u.watch.wait(func() error { return retryWhile(u.watch.ctx, turnedAway, ask) }); err != nil {
		u.watch.stop()
		return nil, err
	}
	return u, nil
}

// Write sends the next chunk. All but the last are full.
func (u *Upload) Write(c chunk.Chunk) error {
	return u.watch.send(func() error {
		turns := u.watch.peer.chunkWrites
		if err := turns.Acquire(u.watch.ctx, 1); err != nil {
			return err
		}
		err := u.stream.WriteBlock(c)
		if turns.Release(1); err == nil {
			return nil
		}
		if _, why := wire.Read[struct{}](u.stream); why != nil { // the holder's own words, if any
			return why
		}
		return fmt.Errorf("send a chunk: %w", err)
	})
}

// Finish returns once the body is durable.
func (u *Upload) Finish(h Header) error {
	return u.watch.send(func() error {
		if u.stream.WriteBlock(nil) == nil {
			_ = wire.Write(u.stream, h) // the read says why it failed
		}
		_, err := wire.Read[struct{}](u.stream)
		return err
	})
}

// Close abandons an upload that is not finished.
func (u *Upload) Close() {
	u.stream.Close()
	u.watch.stop()
}

func (s *Store) serveUpload(_ context.Context, _ wire.ID, req uploadRequest, in *wire.Stream) error {
	err := s.withBody(req.ID, func(had *Header) error {
		return s.admit(req.AtLeast, req.TTL, had, func(b *booking) error { return s.receive(b, req.ID, in) })
	})
	if err != nil {
		return err
	}
	return wire.Write(in, struct{}{})
}

func (s *Store) receive(b *booking, id ID, in *wire.Stream) error {
	if err := wire.Write(in, struct{}{}); err != nil {
		return err
	}
	buf := chunk.NewBuffer()
	return s.keepLarge(b, id, func() (chunk.Chunk, error) { return in.ReadBlock(buf) }, func() (Header, error) {
		h, err := wire.Read[Header](in)
		if err == nil && b.replaces != nil && !b.replaces.sameBody(h) {
			err = errTaken
		}
		return h, err
	})
}
