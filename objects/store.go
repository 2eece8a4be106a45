package objects

import (
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"

	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/formats/codec"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/metrics"
)

// The database's buckets of headers and of small bodies. Both are keyed by a body's id.
const (
	headerBucket = "bodies"
	smallBucket  = "small"
)

// Config has the parts of a node that a Store uses. It is plumbing, and cannot be filled in
// outside this module.
type Config struct {
	Endpoint *wire.Endpoint
	DB       *disk.DB
	Meter    *metrics.Meter
	Log      *slog.Logger
}

// Store keeps the bodies that this node holds, and serves them to other nodes. Through the
// client that it embeds, it also stores and reads bodies on any node, including this one. It is
// safe for concurrent use.
//
// It is plumbing for packages placer and node, and cannot be built outside this module.
type Store struct {
	*client

	// These do not change once the endpoint has started.
	cfg      Config
	onRead   func(Header, wire.ID)
	onDamage func(Header)

	// Each of these has its own lock, which is never held during I/O on a body.
	files *fileStore
	quota quota
	// locked has the bodies that are being written, given a new header or dropped. See withLock.
	locked  idSet
	damaged damageList
	orphans idSet

	// repairLimiter limits the bandwidth of repair, for which no user is waiting.
	repairLimiter  *rate.Limiter
	readsWhileHung *semaphore.Weighted
	// headerLosses counts the times that a loss of headers has been accepted. See WalkAll.
	headerLosses atomic.Int64
}

// Open counts the bodies that the node holds, finishes the file operations that a crash
// interrupted, and registers the store's handlers with the endpoint. It is plumbing.
func Open(cfg Config) (*Store, error) {
	profile := cfg.Meter.Profile()
	s := &Store{
		client:         newClient(cfg.Endpoint),
		cfg:            cfg,
		onDamage:       func(Header) {},
		files:          &fileStore{db: cfg.DB, useRoot: needsRoot, durableDirs: map[string]bool{}},
		quota:          quota{db: cfg.DB, policy: profile.Policy},
		damaged:        damageList{headers: map[ID]Header{}},
		repairLimiter:  rate.NewLimiter(rate.Limit(max(profile.Bandwidth/2, ChunkSize)), 4*ChunkSize),
		readsWhileHung: semaphore.NewWeighted(maxReadsWhileHung),
	}
	err := s.Walk(ID{}, func(page []Header) bool {
		for _, h := range page {
			s.quota.addHeld(+1, h.Size)
		}
		return true
	})
	if err == nil {
		err = s.files.recover(s.mayHaveHeader)
	}
	if err != nil {
		return nil, fmt.Errorf("read the bodies in %s: %w", cfg.DB.Dir(), err)
	}
	putSmallCall.Handle(cfg.Endpoint, s.servePutSmall)
	uploadTransfer.Handle(cfg.Endpoint, s.serveUpload)
	fetchCall.Handle(cfg.Endpoint, s.serveFetch)
	pushNotice.Handle(cfg.Endpoint, s.receivePush)
	downloadTransfer.Handle(cfg.Endpoint, s.serveDownload)
	copyCall.Handle(cfg.Endpoint, s.serveCopy)
	setStampCall.Handle(cfg.Endpoint, s.serveSetStamp)
	discardCall.Handle(cfg.Endpoint, s.serveDiscard)
	auditCall.Handle(cfg.Endpoint, s.serveAudit)
	diskHungCall.Handle(cfg.Endpoint, s.serveDiskHung)
	return s, nil
}

// Usage reports how much this node holds, and how much more it can take.
func (s *Store) Usage() metrics.Usage { return s.quota.usage() }

// Header returns the header of a body on this node, and whether the body is held. A body whose
// header is damaged is not held.
func (s *Store) Header(id ID) (h Header, held bool, err error) {
	value, err := s.cfg.DB.Get(headerBucket, id[:])
	if s.isGap(err) {
		return h, false, nil
	}
	if value == nil {
		return h, false, err
	}
	h, held = decodeHeader(id[:], value)
	return h, held, nil
}

var errNotHeld = michord.ErrNotFound.Errorf("it does not hold that body")

// requireHeader is Header, but fails with errNotHeld if the body is not held.
func (s *Store) requireHeader(id ID) (Header, error) {
	h, held, err := s.Header(id)
	if err == nil && !held {
		err = errNotHeld
	}
	return h, err
}

// Walk visits the headers on this node in order of id, starting at first, a page at a time,
// until visit returns false. It skips damaged headers. No database lock is held during a
// visit.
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

var errLocked = michord.ErrUnavailable.Errorf("it is %w with that body", wire.ErrBusy)

// isLocked reports whether a holder answered with errLocked. It compares the text, because a
// node of feature level 1 marks that error in no other way.
func isLocked(err error) bool {
	return errors.Is(err, michord.ErrUnavailable) && err.Error() == errLocked.Error()
}

// withLock runs use with a body locked. It passes the body's header, or nil if the body is not
// held. It fails with errLocked rather than wait for the lock, since the lock's owner may be
// waiting on the network.
func (s *Store) withLock(id ID, use func(*Header) error) error {
	if s.cfg.DB.Stalled() {
		return errDiskHung
	}
	if !s.locked.add(id) {
		return errLocked
	}
	defer s.locked.remove(id)
	h, held, err := s.Header(id)
	switch {
	case err != nil:
		return err
	case !held:
		return use(nil)
	}
	return use(&h)
}

// saveHeader writes a header, atomically with the changes already in b.
func (s *Store) saveHeader(b *disk.Batch, h Header) error {
	b.Put(headerBucket, h.ID[:], codec.Encode(h))
	return s.cfg.DB.Write(b)
}

// withHeldBody is withLock, but fails with errNotHeld if the body is not held.
func (s *Store) withHeldBody(id ID, use func(Header) error) error {
	return s.withLock(id, func(h *Header) error {
		if h == nil {
			return errNotHeld
		}
		return use(*h)
	})
}
