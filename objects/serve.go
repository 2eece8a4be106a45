package objects

import (
	"context"
	"crypto/sha256"
	"errors"
	"math/rand/v2"

	"github.com/michord/michord/internal/formats/chunk"
	"github.com/michord/michord/internal/wire"
)

var (
	fetchCall        = wire.Call[readRequest, smallBody]{Name: "objects.fetch", Bulk: true}
	downloadTransfer = wire.Transfer[readRequest]{Name: "objects.download", Limit: maxDownloads}
)

// readRequest asks for a body. A small body is returned whole. For a large one the holder
// sends the header, and then the chunks from First up to End.
type readRequest struct {
	ID    ID    `cbor:"1,keyasint"`
	First int64 `cbor:"2,keyasint,omitempty"`
	End   int64 `cbor:"3,keyasint,omitempty"`
	// Copying marks a read by a new holder, which is left out of the metrics of load and readers.
	Copying bool `cbor:"4,keyasint,omitempty"`
}

type smallBody struct {
	Header Header `cbor:"1,keyasint"`
	Data   []byte `cbor:"2,keyasint"`
}

func (s *Store) serveFetch(_ context.Context, from wire.ID, req readRequest) (f smallBody, err error) {
	done, err := s.admitRead()
	if err != nil {
		return f, err
	}
	defer done()
	if f.Header, err = s.requireHeader(req.ID); err != nil {
		return f, err
	}
	if f.Data, err = s.readSmall(f.Header); err == nil && !req.Copying {
		s.countRead(from)
		s.sampleRead(f.Header, from, f.Header.Size)
		s.cfg.Meter.CountServed(len(f.Data))
	}
	return f, err
}

// OnRead registers f to be called for each read that this node serves. A read of part of a
// body is reported with a probability in proportion to the part's size. f must not block. Call
// OnRead before the endpoint starts.
func (s *Store) OnRead(f func(h Header, reader wire.ID)) { s.onRead = f }

func (s *Store) countRead(from wire.ID) {
	s.cfg.Meter.CountAnswered()
	if rtt, ok := s.cfg.Endpoint.RTT(from); ok {
		s.cfg.Meter.RecordReaderRTT(rtt)
	}
}

func (s *Store) sampleRead(h Header, from wire.ID, sent int64) {
	if s.onRead != nil && (sent >= h.Size || rand.N(h.Size) < sent) {
		s.onRead(h, from)
	}
}

// readSmall returns a small body, verified. Unlike loadSmall, it records any damage, and so
// must be called without the body's lock.
func (s *Store) readSmall(h Header) ([]byte, error) {
	if !IsSmall(h.Size) {
		return nil, errNotHeld
	}
	data, err := s.loadSmall(h)
	if errors.Is(err, errDamaged) {
		err = s.confirmDamage(h.ID, 0)
	}
	return data, err
}

func (s *Store) loadSmall(h Header) ([]byte, error) {
	data, err := s.cfg.DB.Get(smallBucket, h.ID[:])
	if s.isGap(err) || err == nil && (int64(len(data)) != h.Size || sha256.Sum256(data) != h.SHA256) {
		return nil, errDamaged
	}
	return data, err
}

func (s *Store) serveDownload(_ context.Context, from wire.ID, req readRequest, out *wire.Stream) error {
	done, err := s.admitRead()
	if err != nil {
		return err
	}
	defer done()
	h, err := s.requireHeader(req.ID)
	if err != nil {
		return err
	}
	if IsSmall(h.Size) || req.First < 0 || req.End > chunk.Count(h.Size) {
		return errNotHeld
	}
	var sent int64
	if !req.Copying {
		s.countRead(from)
		defer func() { s.sampleRead(h, from, sent) }()
	}
	if err := wire.Write(out, h); err != nil {
		return err
	}
	return s.readLarge(h, req.First, req.End, func(c chunk.Chunk) error {
		if !req.Copying {
			s.cfg.Meter.CountServed(len(c) - chunk.Overhead)
			sent += int64(len(c) - chunk.Overhead)
		}
		return out.WriteBlock(c)
	})
}

// readLarge is fileStore.read, but records any damage, and so must be called without the
// body's lock.
func (s *Store) readLarge(h Header, first, end int64, visit func(chunk.Chunk) error) error {
	at, err := s.files.read(h, first, end, visit)
	if errors.Is(err, errDamaged) {
		return s.confirmDamage(h.ID, at)
	}
	return err
}
