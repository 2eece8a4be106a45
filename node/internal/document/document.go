// Package document keeps small documents, such as a ring's rules, on the disk of every node. So
// no request that needs one waits for another node, or fails with it.
//
// Changes are put in order by an arc. A document is the inline body of a pointer, under a key
// that no user can name, and is replaced by compare-and-swap. The node that has changed it then
// sends it to every other, and waits for those that it can reach (spread.go).
//
// A node that missed a change learns of it from its neighbours. Every heartbeat of the ring
// carries the sum of the versions that its sender has, and a node that hears a higher sum than its
// own fetches what it lacks. A ring in which nothing changes therefore sends no extra message.
//
// A node only ever replaces a document by one with a higher version, so a late or repeated message
// does no harm.
package document

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"log/slog"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/formats/codec"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

const (
	// MaxBytes bounds one document, which has to fit in a log entry and in a control message.
	MaxBytes = 128 << 10
	// level is the feature level from which a ring has documents.
	level = 2
	// maxTries bounds how often a change starts over because another came first.
	maxTries = 64
)

// revision is one state of a document.
type revision struct {
	// Version rises with each change. It is at least the time of the change, in Unix microseconds,
	// so that a change also wins over one that its arc has lost in a forget.
	Version uint64 `cbor:"1,keyasint"`
	Data    []byte `cbor:"2,keyasint,omitempty"`
}

// revisions has documents by their names.
type revisions map[string]revision

const savedSetting = disk.Setting[revisions]("documents")

// Config is what a Store is built from.
type Config struct {
	Endpoint *wire.Endpoint
	DB       *disk.DB
	Ring     *ring.Ring
	Pointers *pointers.Host
	Log      *slog.Logger
	Wall     func() time.Time
}

// Store has one node's copy of all the documents. It is safe for concurrent use.
type Store struct {
	cfg   Config
	tasks *tasks.Group
	// wake starts catchUp.
	wake tasks.Trigger
	// sum is the sum of the versions in known.
	sum atomic.Uint64
	// ahead is the peer that was last heard to have a higher sum.
	ahead atomic.Pointer[wire.Peer]
	// updating lets one of this node's changes run at a time. It is a channel, like saving, so
	// that the wait for it can be cancelled.
	updating chan struct{}

	// saving is held during a write to the disk, and guards savedSum.
	saving   chan struct{}
	savedSum uint64

	// mu guards the rest. It is held while the observers run, so that they see changes in order.
	mu        sync.Mutex
	known     revisions
	observers map[string]func(data []byte)
}

// Open loads the node's documents, and registers its handlers. Call it before the endpoint, the
// ring and the arcs start.
func Open(cfg Config) *Store {
	s := &Store{
		cfg: cfg, tasks: tasks.NewGroup(context.Background()), wake: tasks.NewTrigger(),
		updating: make(chan struct{}, 1), saving: make(chan struct{}, 1),
		known: revisions{}, observers: map[string]func([]byte){},
	}
	saved, _, err := savedSetting.Load(cfg.DB)
	if err != nil {
		cfg.Log.Warn("cannot read this node's copy of the ring's rules, so it will fetch them from another node", "err", err)
	}
	s.adopt(saved)
	s.savedSum = s.sum.Load()
	pushCall.Handle(cfg.Endpoint, s.servePush)
	fetchCall.Handle(cfg.Endpoint, s.serveFetch)
	cfg.Ring.CarryDocuments(s.sum.Load, s.noteAhead)
	cfg.Pointers.OnChange(s.noteCommit)
	return s
}

// Close stops the background work, and waits for it.
func (s *Store) Close() { s.tasks.Stop() }

// Document is one of a Store's documents.
type Document struct {
	store *Store
	name  string
}

// Named returns the document of a name, which is empty until it is first changed.
func (s *Store) Named(name string) Document { return Document{s, name} }

// Observe calls use with the document now, and again whenever this node learns of a newer one. A
// document has one observer, which must not block, modify the data or call the Store.
func (d Document) Observe(use func(data []byte)) {
	d.store.mu.Lock()
	defer d.store.mu.Unlock()
	d.store.observers[d.name] = use
	use(d.store.known[d.name].Data)
}

// Update replaces the document by what change makes of it, unless change fails. change is called
// again if another node's change comes first. When Update returns nil, every node that can be
// reached has the new document, or a later one.
func (d Document) Update(ctx context.Context, change func(old []byte) ([]byte, error)) error {
	s := d.store
	if err := s.cfg.Ring.Require(level); err != nil {
		return err
	}
	next, err := d.commit(ctx, change)
	if err != nil {
		return err
	}
	s.spread(ctx, revisions{d.name: next})
	if ctx.Err() != nil {
		return michord.ErrUncertain.Errorf("the %s have been changed, but some nodes may not know it yet: %w", d.name, context.Cause(ctx))
	}
	return nil
}

func (d Document) commit(ctx context.Context, change func([]byte) ([]byte, error)) (revision, error) {
	select {
	case d.store.updating <- struct{}{}:
		defer func() { <-d.store.updating }()
	case <-ctx.Done():
		return revision{}, michord.ErrUnavailable.Errorf("the %s were not changed: %w", d.name, context.Cause(ctx))
	}
	for range maxTries {
		old, generation, err := d.read(ctx)
		if err != nil {
			return revision{}, michord.ErrUnavailable.Errorf("the %s cannot be changed now: %w", d.name, err)
		}
		next := revision{Version: max(old.Version+1, uint64(max(d.store.cfg.Wall().UnixMicro(), 0)))}
		if next.Data, err = change(old.Data); err != nil {
			return revision{}, err
		}
		if len(next.Data) > MaxBytes {
			return revision{}, michord.ErrInvalid.Errorf("the %s would take %d bytes, and the limit is %d: remove some", d.name, len(next.Data), MaxBytes)
		}
		switch err := d.swap(ctx, generation, next); {
		case errors.Is(err, michord.ErrUncertain):
			return revision{}, michord.ErrUncertain.Errorf("the %s may or may not have been changed, since their arc did not answer in time: make the change again", d.name)
		case !errors.Is(err, michord.ErrCondition):
			return next, err
		}
	}
	return revision{}, michord.ErrUnavailable.Errorf("the %s are being changed by too many others at once: try again", d.name)
}

// read returns the latest revision, and the generation of the document's pointer, which is zero
// if it has none. The revision is this node's own if the arc has lost it.
func (d Document) read(ctx context.Context) (revision, michord.Generation, error) {
	s := d.store
	e, err := s.cfg.Pointers.Router().Get(ctx, pointers.SystemKey(d.name))
	if err == nil {
		var stored revision
		if stored, err = codec.Decode[revision](e.Record.Data); err == nil {
			s.adopt(revisions{d.name: stored})
		}
	}
	if err != nil && !errors.Is(err, michord.ErrNotFound) {
		return revision{}, 0, err
	}
	return s.snapshot()[d.name], e.Record.Generation, nil
}

// swap commits a revision, if the document's pointer is still at a generation.
func (d Document) swap(ctx context.Context, generation michord.Generation, next revision) error {
	router, key, data := d.store.cfg.Pointers.Router(), pointers.SystemKey(d.name), codec.Encode(next)
	record := pointers.Record{Size: int64(len(data)), SHA256: sha256.Sum256(data), Data: data}
	rand.Read(record.Body[:])
	_, _, err := router.Put(ctx, pointers.Put{Key: key, Record: record, IfGeneration: generation, IfAbsent: generation == 0, Stamp: router.Stamp(key)})
	return err
}

// noteCommit has an arc's leader adopt a revision as it is committed. So the revision spreads even
// if the node that made it stops at that moment.
func (s *Store) noteCommit(c pointers.Change) {
	if name, ok := pointers.SystemName(c.Key); ok && c.New != nil {
		if r, err := codec.Decode[revision](c.New.Data); err == nil {
			s.tasks.Go(func(context.Context) { s.adopt(revisions{name: r}) })
		}
	}
}

// adopt takes those of some revisions that are newer than the node's own. They are used at once,
// and saved afterwards, so that a node with a full disk goes by them too.
func (s *Store) adopt(offered revisions) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for name, r := range offered {
		had := s.known[name].Version
		if r.Version <= had {
			continue
		}
		s.known[name] = r
		if use := s.observers[name]; use != nil {
			use(r.Data)
		}
		s.sum.Add(r.Version - had)
		s.wake.Fire()
	}
}

func (s *Store) snapshot() revisions {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.known)
}

// save returns once the revisions that were known at the time of the call are on disk.
func (s *Store) save(ctx context.Context) error {
	select {
	case s.saving <- struct{}{}:
		defer func() { <-s.saving }()
	case <-ctx.Done():
		return ctx.Err()
	}
	sum := s.sum.Load() // The snapshot is at least as new as this.
	if sum == s.savedSum {
		return nil
	}
	err := savedSetting.Save(s.cfg.DB, s.snapshot())
	if err == nil {
		s.savedSum = sum
	}
	return err
}
