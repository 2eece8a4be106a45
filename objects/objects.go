// Package objects keeps immutable bodies on disk, and moves them between nodes.
//
// A body is written once, under the id of its write. A small one lives in the
// database and travels in one call. A large one is a file of checksummed
// chunks, and travels on a stream of its own. A [Store] is both this node's
// holdings and its way to every other node's.
package objects

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/formats/chunk"
	"github.com/michord/michord/internal/formats/codec"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/metrics"
)

const (
	headerBucket = "bodies"
	smallBucket  = "small"
)

// ChunkSize is the unit in which a large body is stored, sent and verified.
const ChunkSize = chunk.Size

// ID names a body.
type ID [16]byte

// NewID is random, which spreads large bodies over their directories. A small one's
// has the time in its first 48 bits, so that new ones lie side by side in the
// database and rewrite no old ones. That counts down, so that a walk is never
// kept going by those that arrive.
func (s *Store) NewID(size int64, now time.Time) (id ID) {
	if rand.Read(id[:]); IsSmall(size) {
		copy(id[:6], binary.BigEndian.AppendUint64(nil, ^uint64(now.UnixMilli()))[2:])
	}
	return id
}

func (id ID) String() string { return hex.EncodeToString(id[:]) }

func parseID(text string) (id ID, ok bool) {
	b, err := hex.DecodeString(text)
	if err != nil || len(b) != len(id) {
		return id, false
	}
	return ID(b), true
}

// Header is what a holder knows of a body. It is enough to serve a ref.
type Header struct {
	ID          ID       `cbor:"1,keyasint"`
	Key         string   `cbor:"2,keyasint"`
	Size        int64    `cbor:"3,keyasint,omitempty"`
	SHA256      [32]byte `cbor:"4,keyasint"`
	ContentType string   `cbor:"5,keyasint,omitempty"`
	// Stamp dates the latest write that may name this holder in the pointer.
	Stamp int64 `cbor:"6,keyasint,omitempty"`
	// Published means that the body's put is known to have been committed.
	Published bool `cbor:"7,keyasint,omitempty"`
	// TrackReads means that the key's successor wants to hear who reads it.
	TrackReads bool `cbor:"8,keyasint,omitempty"`
}

func (h Header) sameBody(other Header) bool { return h.Size == other.Size && h.SHA256 == other.SHA256 }

// succeeding returns h as it should replace had, which may be nil: a body that
// arrives again must stay at least as long as it would have.
func (h Header) succeeding(had *Header) Header {
	if had != nil {
		h.Stamp, h.Published = max(h.Stamp, had.Stamp), h.Published || had.Published
	}
	return h
}

// decodeHeader takes a damaged header for none. The copy is then lacking, and
// is made again like any other, or else its file is a stray.
func decodeHeader(key, value []byte) (h Header, ok bool) {
	h, err := codec.Decode[Header](value)
	if err != nil || !bytes.Equal(key, h.ID[:]) || h.Size < 0 {
		return Header{}, false
	}
	return h, true
}

// IsSmall reports whether a body of this size is one chunk at most.
func IsSmall(size int64) bool { return size <= ChunkSize }

// Config is what a Store is built from.
type Config struct {
	Endpoint *wire.Endpoint
	DB       *disk.DB
	Meter    *metrics.Meter
	Log      *slog.Logger
}

// Store is safe for concurrent use.
type Store struct {
	cfg       Config
	files     *files
	room      room
	mailboxes sync.Map // by ticket
	onRead    func(Header, wire.ID)
	// pace limits the copying that nobody is waiting for.
	pace     *rate.Limiter
	onDamage func(Header)

	peers                  *lru.Cache[wire.ID, *peerState]
	paused, readsWhileHung *semaphore.Weighted
	// headerLosses counts the times that gaps among the headers were closed.
	headerLosses atomic.Int64

	mu      sync.Mutex
	busy    map[ID]bool // being written, restamped or dropped
	damaged map[ID]Header
	strays  map[ID]bool
}

// Open finishes what a crash interrupted, and registers the store's handlers.
func Open(cfg Config) (*Store, error) {
	profile := cfg.Meter.Profile()
	peers, _ := lru.New[wire.ID, *peerState](maxPeers) // only a size under 1 fails
	s := &Store{
		cfg:      cfg,
		files:    &files{db: cfg.DB, viaRoot: needsRoot, durable: map[string]bool{}},
		room:     room{db: cfg.DB, policy: profile.Policy},
		pace:     rate.NewLimiter(rate.Limit(max(profile.Bandwidth/2, ChunkSize)), 4*ChunkSize),
		onDamage: func(Header) {},
		busy:     map[ID]bool{},
		damaged:  map[ID]Header{},
		strays:   map[ID]bool{},

		peers:          peers,
		paused:         semaphore.NewWeighted(maxPaused),
		readsWhileHung: semaphore.NewWeighted(maxReadsWhileHung),
	}
	err := s.Walk(ID{}, func(page []Header) bool {
		for _, h := range page {
			s.room.count(+1, h.Size)
		}
		return true
	})
	if err == nil {
		err = s.files.recover(s.keepsFile)
	}
	if err != nil {
		return nil, fmt.Errorf("read the bodies in %s: %w", cfg.DB.Dir(), err)
	}
	holdCall.Handle(cfg.Endpoint, s.serveHold)
	uploadTransfer.Handle(cfg.Endpoint, s.serveUpload)
	fetchCall.Handle(cfg.Endpoint, s.serveFetch)
	deliveryNotice.Handle(cfg.Endpoint, s.takeDelivery)
	downloadTransfer.Handle(cfg.Endpoint, s.serveDownload)
	copyCall.Handle(cfg.Endpoint, s.serveCopy)
	restampCall.Handle(cfg.Endpoint, s.serveRestamp)
	discardCall.Handle(cfg.Endpoint, s.serveDiscard)
	auditCall.Handle(cfg.Endpoint, s.serveAudit)
	diskHungCall.Handle(cfg.Endpoint, s.serveDiskHung)
	return s, nil
}

// Usage is how full this node is.
func (s *Store) Usage() metrics.Usage { return s.room.usage() }

// Header returns that of a body held here. One whose header is damaged is not held.
func (s *Store) Header(id ID) (h Header, held bool, err error) {
	value, err := s.cfg.DB.Get(headerBucket, id[:])
	if s.inGap(err) {
		return h, false, nil
	}
	if value == nil {
		return h, false, err
	}
	h, held = decodeHeader(id[:], value)
	return h, held, nil
}

var errNotHeld = michord.ErrNotFound.Errorf("it does not hold that body")

func (s *Store) mustHeader(id ID) (Header, error) {
	h, held, err := s.Header(id)
	if err == nil && !held {
		err = errNotHeld
	}
	return h, err
}

// Walk visits the headers held here from first on, a page at a time, until
// visit returns false. No transaction is open during a visit.
func (s *Store) Walk(first ID, visit func([]Header) bool) error {
	const pageSize = 1024
	for from := first[:]; ; {
		var page []Header
		err := s.cfg.DB.ScanUndamaged(headerBucket, from, func(key, value []byte) bool {
			if h, ok := decodeHeader(key, value); ok {
				page = append(page, h)
			}
			return len(page) < pageSize
		})
		if err != nil || len(page) == 0 {
			return err
		}
		from = disk.After(page[len(page)-1].ID[:])
		if !visit(page) {
			return nil
		}
	}
}

var errBusy = michord.ErrUnavailable.Errorf("it is %w with that body", wire.ErrBusy)

// isLocked reports whether a holder answered with errBusy. A node of level 1 marks
// that only by the text.
func isLocked(err error) bool {
	return errors.Is(err, michord.ErrUnavailable) && err.Error() == errBusy.Error()
}

// withBody runs use with a body locked, and its header if it is held. It never
// waits for the lock: whoever has that may be waiting on the network.
func (s *Store) withBody(id ID, use func(*Header) error) error {
	if s.cfg.DB.Stalled() {
		return errDiskHung
	}
	s.mu.Lock()
	busy := s.busy[id]
	s.busy[id] = true
	s.mu.Unlock()
	if busy {
		return errBusy
	}
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.busy, id)
	}()
	h, held, err := s.Header(id)
	switch {
	case err != nil:
		return err
	case !held:
		return use(nil)
	}
	return use(&h)
}

// saveHeader writes a header, together with whatever b has.
func (s *Store) saveHeader(b *disk.Batch, h Header) error {
	b.Put(headerBucket, h.ID[:], codec.Encode(h))
	return s.cfg.DB.Write(b)
}
