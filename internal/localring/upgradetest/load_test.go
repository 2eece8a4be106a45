package upgradetest

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/michord/michord/client"
)

// pause is the wait between a worker's turns, which leaves a small machine time for the nodes.
const pause = 20 * time.Millisecond

// load is a set of workers that each repeat some requests, and retry none. Any failed request
// fails the test.
type load struct {
	cluster *cluster
	workers []*worker
	stopped atomic.Bool
	running sync.WaitGroup
}

type worker struct {
	name  string
	turns atomic.Int64
}

// startLoad gives each dataset a worker whose requests stay with one node, and one
// whose requests go to each key's successor.
func startLoad(r *cluster, data []dataset) *load {
	l := &load{cluster: r}
	r.Cleanup(l.stop)
	for _, set := range data {
		for i, direct := range []bool{false, true} {
			l.repeat(fmt.Sprintf("%T, worker %d", set, i), r.client(direct), func(c *client.Client, turn int) error {
				return set.use(r.Context(), c, 2*turn+i)
			})
		}
	}
	return l
}

func (l *load) repeat(name string, c *client.Client, requests func(c *client.Client, turn int) error) {
	w, r := &worker{name: name}, l.cluster
	l.workers = append(l.workers, w)
	l.running.Go(func() {
		for turn := 0; !l.stopped.Load(); turn++ {
			if err := requests(c, turn); err != nil && r.Context().Err() == nil {
				r.Errorf("%5.1fs: %s, turn %d: %v", time.Since(r.began).Seconds(), name, turn, err)
			}
			w.turns.Add(1)
			time.Sleep(pause)
		}
	})
}

// awaitProgress waits until each worker has begun and finished a turn. It ends the
// test if anything has failed.
func (l *load) awaitProgress() {
	l.cluster.Helper()
	before := make([]int64, len(l.workers))
	for i, w := range l.workers {
		before[i] = w.turns.Load()
	}
	for i, w := range l.workers {
		l.cluster.eventually(func() error {
			if w.turns.Load() < before[i]+2 {
				return fmt.Errorf("%s stands still", w.name)
			}
			return nil
		})
	}
	if l.cluster.Failed() {
		l.cluster.FailNow()
	}
}

func (l *load) stop() {
	if l.stopped.Swap(true) {
		return
	}
	l.running.Wait()
	for _, w := range l.workers {
		l.cluster.Logf("%s took %d turns", w.name, w.turns.Load())
	}
}
