package placelab

import (
	"cmp"
	"context"
	"crypto/rand"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/redir"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/rangeindex"
)

// The keys of the objects that a Service keeps in the store.
const (
	recordPrefix = "_placelab/beacons/" // and a beacon's ID
	inboxPrefix  = "_placelab/inbox/"   // and the name of a batch
	notifyPrefix = "_placelab/bells/"   // and a mapper's ID
	mapperPrefix = "_placelab/mappers/" // and a node of the ReDiR tree
	indexName    = "_placelab"

	// format is that of records and batches.
	format         = 1
	maxObjectBytes = 1 << 20
)

const (
	// storeConcurrency bounds the concurrent calls to the store while batches are applied. It is
	// high because a node commits the writes that arrive together in one step.
	storeConcurrency = 1024
	// withdrawTime is how long a closing mapper tries to withdraw its registration.
	withdrawTime = 2 * time.Second
)

// Config describes a Service. The zero value describes one that is not a mapper.
type Config struct {
	// Name distinguishes the service from others on its store, and determines a mapper's share of
	// the beacons. A service that restarts under the same name finishes its own batches at once.
	// The default is random.
	Name string
	// Mapper makes the service a mapping server. It then applies everyone's readings for its share
	// of the beacons, and refreshes their entries in the index.
	Mapper bool
	// Log receives the failures of work in the background. Nil discards them.
	Log *slog.Logger
}

// Service gives a program access to the beacons on a store. Any number of services may share
// the store, and any of them may crash at any moment. It is safe for concurrent use.
//
// A service that is not a mapper looks for unfinished batches once, when it starts, and then
// makes no calls to the store until it is used.
type Service struct {
	// These fields never change. id identifies the service's inbox and, for a mapper, its share.
	store   michord.Store
	id      redir.ID
	mapper  bool
	mappers redir.Tree
	log     *slog.Logger
	tasks   *tasks.Group

	// The remaining fields are safe for concurrent use. opened caches the open index.
	opened atomic.Pointer[rangeindex.Index]
	// submissions is a semaphore for the submissions that are being stored or awaited.
	submissions chan struct{}
	// jobs is the queue of the worker goroutine.
	jobs chan job
	// used fires when the service is used, which makes sweepWhenUsed sweep again.
	used tasks.Trigger
	// watches is a semaphore for the watches that are open.
	watches chan struct{}
}

// New starts a service, which the caller closes. It does not wait for the store.
func New(store michord.Store, cfg Config) *Service {
	s := &Service{
		store:       store,
		id:          redir.Hash(cmp.Or(cfg.Name, rand.Text())),
		mapper:      cfg.Mapper,
		mappers:     redir.Tree{Store: store, Prefix: mapperPrefix, Lease: lease},
		log:         cmp.Or(cfg.Log, slog.New(slog.DiscardHandler)),
		tasks:       tasks.NewGroup(context.Background()),
		submissions: make(chan struct{}, maxSubmissions),
		jobs:        make(chan job, maxSubmissions),
		used:        tasks.NewTrigger(),
		watches:     make(chan struct{}, maxWatches),
	}
	s.tasks.Go(s.runWorker)
	if s.mapper {
		s.tasks.Go(s.stayRegistered)
		s.tasks.Go(s.sweepWhenNotified)
		s.tasks.Go(s.keepRefreshing)
	} else {
		s.tasks.Go(s.sweepWhenUsed)
	}
	return s
}

// Close stops the work in the background, and hands a mapper's share to its
// successor. Readings that were acknowledged stay in the store, for others to finish.
// Call it before the store is closed. The error is nil, and is there for [io.Closer].
func (s *Service) Close() error {
	s.tasks.Stop()
	return nil
}

// warn logs a failure, unless the service is closing, which is then the likely cause.
func (s *Service) warn(what string, err error) {
	if err != nil && s.tasks.Context().Err() == nil {
		s.log.Warn(what, "err", err)
	}
}
