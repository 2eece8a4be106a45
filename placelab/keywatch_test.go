package placelab

import (
	"context"
	"iter"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim/tap"
)

// watchingStore is a tapped store whose watches fail once available ends.
type watchingStore struct {
	tap.Tap
	available context.Context
}

func (s watchingStore) Watch(ctx context.Context, key string, opts michord.WatchOptions) iter.Seq2[michord.Event, error] {
	return func(yield func(michord.Event, error) bool) {
		if s.available.Err() != nil {
			yield(michord.Event{}, errNoWay)
			return
		}
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		defer context.AfterFunc(s.available, cancel)()
		s.Store.(michord.Watcher).Watch(ctx, key, opts)(yield)
	}
}

func TestServicesPollOnlyWhileTheyCannotWatch(t *testing.T) {
	inTestEnv(t, func(w testEnv) {
		available, withdraw := context.WithCancel(w.Context())
		defer withdraw()
		join := func(cfg Config) *testService {
			p := &testService{w: w}
			p.Service = New(watchingStore{tap.Tap{Store: w.store, Around: p.around}, available}, cfg)
			w.Cleanup(func() { p.Close() })
			return p
		}
		mapper, taker := join(Config{Name: "a", Mapper: true}), join(Config{})
		var passes [][]Reading
		drive := func(within time.Duration) {
			w.Helper()
			began := time.Now()
			passes = append(passes, pass(len(passes), 20))
			taker.mustImport(passes[len(passes)-1])
			if took := time.Since(began); took > within {
				w.Errorf("the import took %v, want at most %v", took, within)
			}
			w.wantLearnt(passes...)
		}
		time.Sleep(2 * renewInterval)
		mapper.made()
		time.Sleep(10 * sweepInterval / 3)
		if calls := mapper.made(); countCalls(calls, tap.Stat, notifyPrefix) > 0 || countCalls(calls, tap.List, inboxPrefix) != 3 {
			w.Errorf("an idle mapper made %d stats and %d sweeps, want 0 and 3", countCalls(calls, tap.Stat, notifyPrefix), countCalls(calls, tap.List, inboxPrefix))
		}
		drive(time.Second)
		w.wantRouted(20, mapper)

		// The submitter waits for a slow mapper without polling.
		mapper.injectFault(func(_ context.Context, call tap.Call, do func() error) error {
			if call.Op == tap.Delete {
				time.Sleep(20 * time.Second)
			}
			return do()
		})
		taker.made()
		drive(21 * time.Second)
		if stats := countCalls(taker.made(), tap.Stat, inboxPrefix); stats > 3 {
			w.Errorf("the submitter looked for its batch %d times", stats)
		}
		mapper.clearFault()

		withdraw()
		mapper.made()
		drive(2 * time.Second)
		w.wantRouted(20, mapper)
		mapper.dead.Store(true)
		drive(lease + 3*time.Second)
	})
}
