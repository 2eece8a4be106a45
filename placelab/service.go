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

// What a Service keeps in the store.
const (
	recordPrefix = "_placelab/beacons/" // and a beacon's ID
	inboxPrefix  = "_placelab/inbox/"   // and the name of a batch
	bellPrefix   = "_placelab/bells/"   // and a mapper's ID
	mapperPrefix = "_placelab/mappers/" // and a node of the ReDiR tree
	indexName    = "_placelab"

	// format is that of records and batches.
	format         = 1
	maxObjectBytes = 1 << 20
)

const (
	// width is how many calls of the store one job has in flight. A node commits
	// the writes that arrive together in one step.
	width = 1024
	// withdrawTime is how long a mapper that is closing tries to say so.
	withdrawTime = 2 * time.Second
)

// Config describes a Service. The zero value is one that is not a mapper.
type Config struct {
	// Name tells the service from the others on its store, and fixes a mapper's
	// share of the beacons. Under the same name, one that is restarted finishes its
	// own work at once. The default is random.
	Name string
	// Mapper makes it a mapping server, which learns its share of the beacons from
	// everyone's readings, and refreshes their entries in the index.
	Mapper bool
	// Log receives the failures of work in the background. Nil discards them.
	Log *slog.Logger
}

// Service is one party's access to the beacons on a store. Any number may share the
// store, and any may die at any moment. It is safe for concurrent use.
//
// Unless it is a mapper, it looks once for unfinished work, and then leaves the
// store alone until it is used.
type Service struct {
	store   michord.Store
	id      redir.ID
	mapper  bool
	mappers redir.Tree
	log     *slog.Logger
	tasks   *tasks.Group

	opened atomic.Pointer[rangeindex.Index]
	// submissions has an element for each that is being stored or followed.
	submissions chan struct{}
	jobs        chan job
	// used calls for a sweep of the inboxes.
	used tasks.Trigger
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
	}
	s.tasks.Go(s.work)
	if s.mapper {
		s.tasks.Go(s.stayRegistered)
		s.tasks.Go(s.answerBell)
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

// warn logs a failure, unless it only comes of closing.
func (s *Service) warn(what string, err error) {
	if err != nil && s.tasks.Context().Err() == nil {
		s.log.Warn(what, "err", err)
	}
}
