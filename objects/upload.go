package objects

import (
	"context"
	"fmt"
	"time"

	"github.com/michord/michord/internal/formats/chunk"
	"github.com/michord/michord/internal/wire"
)

var uploadTransfer = wire.Transfer[uploadRequest]{Name: "objects.upload", Limit: maxUploads}

// uploadRequest opens the stream of an upload. The holder answers once it has reserved room.
// The publisher then sends the chunks, an empty block and the header, which comes last because
// the size and hash may not be known sooner. The holder answers again once all is durable.
type uploadRequest struct {
	ID ID `cbor:"1,keyasint"`
	// AtLeast is the body's size or, if that is unknown, the bytes of it that have been read.
	AtLeast int64         `cbor:"2,keyasint"`
	TTL     time.Duration `cbor:"3,keyasint,omitempty"`
}

// Upload is a large body being sent to one holder. Each of its steps waits for a busy holder
// as Store.PutSmall does. It is plumbing.
type Upload struct {
	stream   *wire.Stream
	watchdog *watchdog
}

// Write sends the next chunk. Every chunk but the last must be full.
func (u *Upload) Write(c chunk.Chunk) error {
	return u.watchdog.send(func() error {
		slots := u.watchdog.peer.chunkWrites
		if err := slots.Acquire(u.watchdog.ctx, 1); err != nil {
			return err
		}
		err := u.stream.WriteBlock(c)
		slots.Release(1)
		if err == nil {
			return nil
		}
		if _, reason := wire.Read[struct{}](u.stream); reason != nil { // the holder may have sent an error
			return reason
		}
		return fmt.Errorf("send a chunk: %w", err)
	})
}

// Finish sends the body's header, and returns once the holder has made the body durable.
func (u *Upload) Finish(h Header) error {
	return u.watchdog.send(func() error {
		if u.stream.WriteBlock(nil) == nil {
			_ = wire.Write(u.stream, h) // if this fails, the read below says why
		}
		_, err := wire.Read[struct{}](u.stream)
		return err
	})
}

// Close releases the stream. If the upload is not finished, the holder discards it.
func (u *Upload) Close() {
	u.stream.Close()
	u.watchdog.stop()
}

// Upload starts to send a large body, and returns once the holder has reserved room for it.
// ctx governs the whole upload. The caller must close the result.
func (c *client) Upload(ctx context.Context, holder wire.Peer, id ID, atLeast int64, ttl time.Duration) (*Upload, error) {
	u := &Upload{watchdog: c.newWatchdog(ctx, holder)}
	// The watchdog alone would wait forever if stalled uploads held every stream to the holder
	// while other bodies made progress.
	defer time.AfterFunc(busyTimeout, func() { u.watchdog.cancel(errNoUploadSlot) }).Stop()
	ask := func() (err error) {
		if u.stream, err = uploadTransfer.Open(u.watchdog.ctx, c.endpoint, holder, uploadRequest{id, atLeast, ttl}); err != nil {
			return err
		}
		if _, err = wire.Read[struct{}](u.stream); err != nil {
			u.stream.Close()
		}
		return err
	}
	if err := u.watchdog.wait(func() error { return retryWhile(u.watchdog.ctx, isOverloaded, ask) }); err != nil {
		u.watchdog.stop()
		return nil, err
	}
	return u, nil
}

func (s *Store) serveUpload(_ context.Context, _ wire.ID, req uploadRequest, in *wire.Stream) error {
	err := s.withLock(req.ID, func(existing *Header) error {
		return s.withReservation(req.AtLeast, req.TTL, existing, func(res *reservation) error { return s.receive(res, req.ID, in) })
	})
	if err != nil {
		return err
	}
	return wire.Write(in, struct{}{})
}

func (s *Store) receive(res *reservation, id ID, in *wire.Stream) error {
	if err := wire.Write(in, struct{}{}); err != nil {
		return err
	}
	buf := chunk.NewBuffer()
	return s.storeLarge(res, id, func() (chunk.Chunk, error) { return in.ReadBlock(buf) }, func() (Header, error) {
		h, err := wire.Read[Header](in)
		if err == nil && res.replaces != nil && !res.replaces.sameBody(h) {
			err = errIDConflict
		}
		return h, err
	})
}

// maxUploads and maxDownloads limit the streams that this node has open to one other node.
// Further transfers wait. Together they leave some of a link's streams free for snapshots.
const maxUploads, maxDownloads = 1024, 768
