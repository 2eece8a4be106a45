package node_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/sim/simtest"
	"github.com/michord/michord/internal/tasks"
)

// keyState is what an event, or a write, says about a key.
type keyState struct {
	generation michord.Generation
	deleted    bool
}

func (s keyState) before(other keyState) bool {
	return s.generation < other.generation || s.generation == other.generation && !s.deleted && other.deleted
}

// watchLog is what a watch has reported.
type watchLog struct {
	r    simtest.Ring
	stop func()

	mu      sync.Mutex // guards the rest
	changes map[string][]keyState
	cursor  string
	resets  int
	last    time.Time
}

// startWatch returns once the watch has had its first event. each, if set, is called for every
// later one. The test fails if a key's events are out of order.
func startWatch(r simtest.Ring, via *sim.Host, key string, opts michord.WatchOptions, each func(context.Context, michord.Event)) *watchLog {
	group, started := tasks.NewGroup(r.T.Context()), make(chan struct{})
	l := &watchLog{r: r, stop: group.Stop, changes: map[string][]keyState{}}
	r.T.Cleanup(l.stop)
	group.Go(func(ctx context.Context) {
		first := true
		for e, err := range via.Node().Watch(ctx, key, opts) {
			if err == nil {
				l.add(e)
			}
			switch {
			case first:
				if first = false; e.Type != michord.EventProgress {
					r.T.Errorf("a watch began with %+v, %v", e, err)
				}
				close(started)
			case err == nil && each != nil:
				each(ctx, e)
			}
		}
	})
	<-started
	return l
}

func (l *watchLog) add(e michord.Event) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.cursor, l.last = e.Cursor, time.Now()
	switch e.Type {
	case michord.EventReset:
		l.resets++
	case michord.EventPut, michord.EventDelete:
		state, earlier := keyState{e.Generation, e.Type == michord.EventDelete}, l.changes[e.Key]
		if len(earlier) > 0 && state.before(earlier[len(earlier)-1]) {
			l.r.T.Errorf("%q had the event %v after %v", e.Key, state, earlier)
		}
		l.changes[e.Key] = slices.Compact(append(earlier, state))
	}
}

func (l *watchLog) eventually(check func() error) {
	l.r.T.Helper()
	l.r.Eventually(func() error {
		l.mu.Lock()
		defer l.mu.Unlock()
		return check()
	})
}

// wantLatest waits for the latest state of every key, and allows no reset.
func (l *watchLog) wantLatest(written writeLog) {
	l.r.T.Helper()
	l.eventually(func() error {
		for key, want := range written {
			if got := l.changes[key]; l.resets > 0 || len(got) == 0 || got[len(got)-1] != want[len(want)-1] {
				return fmt.Errorf("%q had the events %v and %d resets, for the writes %v", key, got, l.resets, want)
			}
		}
		return nil
	})
}

func (l *watchLog) wantReset() {
	l.r.T.Helper()
	l.eventually(func() error {
		if l.resets == 0 {
			return errors.New("the watch has had no reset")
		}
		return nil
	})
}

// writeLog is what a test has written, by key.
type writeLog map[string][]keyState

var everyKey = michord.WatchOptions{Prefix: true}

// round writes 12 keys under w/. It deletes a third of them, and lets another third expire.
func (w writeLog) round(r simtest.Ring, via *sim.Host) {
	r.T.Helper()
	for i := range 12 {
		key, fate := fmt.Sprint("w/", i), (i+len(w[fmt.Sprint("w/", i)]))%3
		var opts michord.PutOptions
		if fate == 1 {
			opts.TTL = time.Second
		}
		generation := r.Put(via, key, nil, opts).Generation
		if w[key] = append(w[key], keyState{generation, false}); fate == 2 {
			r.Must(via.Node().Delete(r.T.Context(), key, michord.DeleteOptions{}))
		}
		if fate != 0 {
			w[key] = append(w[key], keyState{generation, true})
		}
	}
}

func (w writeLog) only(key string) writeLog { return writeLog{key: w[key]} }

func TestAWatcherThatKeepsUpGetsEveryChangeInOrder(t *testing.T) {
	simtest.Run(t, 5, sim.Options{}, func(r simtest.Ring) {
		all := startWatch(r, r.Host(1), "w/", everyKey, nil)
		// These reads are answered under leases, which the next write has to revoke.
		reader := startWatch(r, r.Host(2), "w/", everyKey, func(ctx context.Context, e michord.Event) {
			if e.Key == "" {
				return
			}
			p, err := r.Host(3).Node().Stat(ctx, e.Key, michord.StatOptions{})
			if err == nil && (keyState{p.Generation, false}).before(keyState{e.Generation, e.Type == michord.EventDelete}) {
				r.T.Errorf("a stat after %+v saw generation %d", e, p.Generation)
			}
		})
		one := startWatch(r, r.Host(4), "w/1", michord.WatchOptions{}, nil)
		written := writeLog{}
		for i := range 4 {
			written.round(r, r.Host(i))
			r.Put(r.Host(i), "unwatched", nil, michord.PutOptions{})
			all.wantLatest(written)
		}
		for l, want := range map[*watchLog]writeLog{all: written, reader: written, one: written.only("w/1")} {
			l.wantLatest(want)
			if l.stop(); !maps.EqualFunc(l.changes, want, slices.Equal) {
				r.T.Errorf("got the events %v, want %v", l.changes, want)
			}
		}
	})
}

func TestAWatchOutlastsChangesToTheRing(t *testing.T) {
	simtest.Run(t, 4, neverRepair, func(r simtest.Ring) {
		via := r.Successors("w/0")[3]
		all := startWatch(r, via, "w/", everyKey, nil)
		one := startWatch(r, via, "w/0", michord.WatchOptions{}, nil)
		written := writeLog{}
		check := func(after string) {
			r.T.Log("after", after)
			written.round(r, via)
			all.wantLatest(written)
			one.wantLatest(written.only("w/0"))
		}
		check("the start")

		leader := r.Successors("w/0")[0]
		crash(r, leader)
		check("a failover")
		r.Must(leader.Start(r.Soon()))
		r.Settle()
		check("the leader's return")

		var growing sync.WaitGroup
		growing.Go(func() {
			if err := r.Grow(r.Soon(), 3); err != nil {
				r.T.Error(err)
			}
		})
		check("splits have begun")
		growing.Wait()
		check("splits")

		leave(r, r.Successors("w/0")[slices.IndexFunc(r.Successors("w/0"), func(h *sim.Host) bool { return h != via })])
		check("a hand-over")
	})
}

func TestAWatchResumesThroughAnotherNode(t *testing.T) {
	simtest.Run(t, 5, neverRepair, func(r simtest.Ring) {
		order, written := r.Successors("w/0"), writeLog{}
		all := startWatch(r, order[0], "w/", everyKey, nil)
		one := startWatch(r, order[0], "w/0", michord.WatchOptions{}, nil)
		written.round(r, order[1])
		all.wantLatest(written)
		all.stop()
		one.stop()

		written.round(r, order[1])
		crash(r, order[0])
		written.round(r, order[1])
		startWatch(r, order[3], "w/", michord.WatchOptions{Prefix: true, Since: all.cursor}, nil).wantLatest(written)
		startWatch(r, order[4], "w/0", michord.WatchOptions{Since: one.cursor}, nil).wantLatest(written.only("w/0"))
		startWatch(r, order[4], "w/5", michord.WatchOptions{Since: all.cursor}, nil).wantLatest(written.only("w/5"))
		for _, err := range order[4].Node().Watch(r.Soon(), "w/5", michord.WatchOptions{Since: one.cursor}) {
			r.WantKind(err, michord.ErrInvalid)
		}
	})
}

func TestAResumeAcrossAHandOverMissesNothingSilently(t *testing.T) {
	simtest.Run(t, 4, sim.Options{}, func(r simtest.Ring) {
		order, written := r.Successors("w/2"), writeLog{}
		l := startWatch(r, order[2], "w/2", michord.WatchOptions{}, nil)
		l.stop()
		written.round(r, order[2])
		leave(r, order[0])
		startWatch(r, order[3], "w/2", michord.WatchOptions{Since: l.cursor}, nil).wantReset()
	})
}

func TestAWatchIsResetByAForget(t *testing.T) {
	simtest.Run(t, 4, neverRepair, func(r simtest.Ring) {
		order := r.Successors("k")
		l := startWatch(r, order[3], "k", michord.WatchOptions{}, nil)
		r.Put(order[0], "k", nil, michord.PutOptions{})
		crash(r, order[:2]...)

		// A watch that reaches no arc must not claim to be making progress.
		time.Sleep(30 * time.Second)
		l.eventually(func() error {
			if silence := time.Since(l.last); silence < 15*time.Second {
				return fmt.Errorf("the last event came %v ago", silence)
			}
			return nil
		})
		forget(r, order[:2]...)
		l.wantReset()
		generation := r.Put(order[2], "k", nil, michord.PutOptions{}).Generation
		l.eventually(func() error {
			if !slices.Contains(l.changes["k"], keyState{generation, false}) {
				return fmt.Errorf("the events %v lack generation %d", l.changes, generation)
			}
			return nil
		})
	})
}

func TestABlockedWatcherHoldsUpNoWrite(t *testing.T) {
	simtest.Run(t, 2, sim.Options{}, func(r simtest.Ring) {
		// Long keys fill a session's window, and then an arc's history, with few writes.
		long := strings.Repeat("k", 1000)
		var keys []string
		for i := 0; len(keys) < 100; i++ {
			if key := fmt.Sprint(long, i); r.Successors(key)[0] == r.Host(0) {
				keys = append(keys, key)
			}
		}
		written := writeLog{}
		write := func(rounds int) (took time.Duration) {
			began := time.Now()
			for range rounds {
				for i, generation := range tasks.Map(keys, len(keys), func(key string) michord.Generation {
					p, err := r.Host(0).Node().Put(r.T.Context(), key, strings.NewReader(""), michord.PutOptions{})
					if err != nil {
						r.T.Error(err)
					}
					return p.Generation
				}) {
					written[keys[i]] = []keyState{{generation, false}}
				}
			}
			return time.Since(began)
		}
		unwatched := write(1)

		unblocked := make(chan struct{})
		l := startWatch(r, r.Host(1), long, everyKey, func(ctx context.Context, _ michord.Event) {
			select {
			case <-unblocked:
			case <-ctx.Done():
			}
		})
		absent := startWatch(r, r.Host(1), long, everyKey, nil)
		absent.stop()
		if took := write(5); took > 5*unwatched+time.Second {
			r.T.Errorf("five rounds of writes took %v under a blocked watcher, and one took %v without", took, unwatched)
		}
		time.Sleep(time.Minute)
		close(unblocked)
		l.wantLatest(written)
		l.stop()

		write(7)
		startWatch(r, r.Host(1), long, michord.WatchOptions{Prefix: true, Since: absent.cursor}, nil).wantReset()
	})
}

func TestAnEventFollowsItsWriteWithinARoundTrip(t *testing.T) {
	// The hosts lie on a line, at RTTs of 30 to 280 ms from each other.
	places := []float64{0, 20, 70, 100, 160, 210, 270}
	rtt := func(a, b int) time.Duration {
		if a == b {
			return 0
		}
		return time.Duration(10+math.Abs(places[a]-places[b])) * time.Millisecond
	}
	simtest.Run(t, len(places), sim.Options{RTT: rtt}, func(r simtest.Ring) {
		arrivals := make([]chan time.Time, len(places))
		for i := range arrivals {
			arrivals[i] = make(chan time.Time, 1)
			defer startWatch(r, r.Host(i), "w/", everyKey, func(_ context.Context, e michord.Event) {
				if e.Type == michord.EventPut {
					arrivals[i] <- time.Now()
				}
			}).stop()
		}
		var delays, rtts, ratios []float64
		for i := range 70 {
			key := fmt.Sprint("w/", i%10)
			r.Put(r.Host(i%len(places)), key, nil, michord.PutOptions{})
			acknowledged, leader := time.Now(), r.Successors(key)[0].Index
			for watcher, arrival := range arrivals {
				if delay, trip := (<-arrival).Sub(acknowledged).Seconds(), rtt(watcher, leader).Seconds(); watcher != leader {
					delays, rtts, ratios = append(delays, 1000*delay), append(rtts, 1000*trip), append(ratios, delay/trip)
				}
			}
		}
		median := func(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }
		r.T.Logf("over %d events the median delay is %.0f ms and the median RTT %.0f ms; their ratio has the median %.2f and the maximum %.2f",
			len(delays), median(delays), median(rtts), median(ratios), slices.Max(ratios))
		if median(ratios) > 1 {
			r.T.Error("the median event came more than a round trip after its write's acknowledgement")
		}
	})
}
