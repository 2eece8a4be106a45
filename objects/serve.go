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
	fetchCall        = wire.Call[readRequest, fetched]{Name: "objects.fetch", Bulk: true}
	downloadTransfer = wire.Transfer[readRequest]{Name: "objects.download", Limit: maxDownloads}
)

// readRequest is answered, for a large body, with its header and then its
// chunks from First up to End.
type readRequest struct {
	ID    ID    `cbor:"1,keyasint"`
	First int64 `cbor:"2,keyasint,omitempty"`
	End   int64 `cbor:"3,keyasint,omitempty"`
	// Copying marks a read by a new holder, which says nothing of readers.
	Copying bool `cbor:"4,keyasint,omitempty"`
}

type fetched struct {
	Header Header `cbor:"1,keyasint"`
	Data   []byte `cbor:"2,keyasint"`
}

func (s *Store) serveFetch(_ context.Context, from wire.ID, req readRequest) (f fetched, err error) {
	done, err := s.admitRead()
	if err != nil {
		return f, err
	}
	defer done()
	if f.Header, err = s.mustHeader(req.ID); err != nil {
		return f, err
	}
	if f.Data, err = s.readSmall(f.Header); err == nil && !req.Copying {
		s.meterReader(from)
		s.witness(f.Header, from, f.Header.Size)
		s.cfg.Meter.CountServed(len(f.Data))
	}
	return f, err
}

// OnRead has f hear of each read that is served here, and of a part of a body
// with a chance in proportion to its size. f must not wait. Call it before the
// endpoint starts.
func (s *Store) OnRead(f func(h Header, reader wire.ID)) { s.onRead = f }

func (s *Store) meterReader(from wire.ID) {
	s.cfg.Meter.CountAnswered()
	if rtt, ok := s.cfg.Endpoint.RTT(from); ok {
		s.cfg.Meter.RecordReaderRTT(rtt)
	}
}

func (s *Store) witness(h Header, from wire.ID, sent int64) {
	if s.onRead != nil && (sent >= h.Size || rand.N(h.Size) < sent) {
		s.onRead(h, from)
	}
}

func (s *Store) readSmall(h Header) ([]byte, error) {
	if !IsSmall(h.Size) {
		return nil, errNotHeld
	}
	data, err := s.loadSmall(h)
	if errors.Is(err, errDamaged) {
		err = s.noteDamage(h.ID, 0)
	}
	return data, err
}

func (s *Store) loadSmall(h Header) ([]byte, error) {
	data, err := s.cfg.DB.Get(smallBucket, h.ID[:])
	if s.inGap(err) || err == nil && (int64(len(data)) != h.Size || sha256.Sum256(data) != h.SHA256) {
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
	h, err := s.mustHeader(req.ID)
	if err != nil {
		return err
	}
	if IsSmall(h.Size) || req.First < 0 || req.End > chunk.Count(h.Size) {
		return errNotHeld
	}
	var sent int64
	if !req.Copying {
		s.meterReader(from)
		defer func() { s.witness(h, from, sent) }()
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

// readLarge visits sound chunks, each valid until the next.
func (s *Store) readLarge(h Header, first, end int64, visit func(chunk.Chunk) error) error {
	at, err := s.files.read(h, first, end, visit)
	if errors.Is(err, errDamaged) {
		return s.noteDamage(h.ID, at)
	}
	return err
}
