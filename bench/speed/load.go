package speed

import (
	"context"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/michord/michord/internal/tasks"
)

// load is one stage of requests: the warm-up or the measurement.
type load struct {
	keys     *keyset
	stage    string
	began    time.Time
	duration time.Duration
	weight   float64 // the sum of the weights in the mix
	results  *recorder
}

// runLoad makes requests for duration, or until ctx ends. Either way it waits for their
// answers.
func runLoad(ctx context.Context, keys *keyset, stage string, duration time.Duration) *recorder {
	l := load{keys: keys, stage: stage, duration: duration, results: newRecorder(keys.opts.Mix), began: time.Now()}
	for _, op := range allOps {
		l.weight += keys.opts.Mix[op]
	}
	if keys.opts.Rate > 0 {
		l.openLoop(ctx)
	} else {
		l.closedLoop(ctx)
	}
	l.results.elapsed = max(time.Since(l.began), duration)
	return l.results
}

// runClients runs each client with its own random numbers, and waits for them all.
func (l load) runClients(client func(*rand.Rand)) {
	var group sync.WaitGroup
	for i := range l.keys.opts.Concurrency {
		stream := 2 * uint64(i)
		if l.stage == stageWarmUp {
			// With the same random numbers, the measured requests would find their keys cached.
			stream++
		}
		group.Go(func() { client(rand.New(rand.NewPCG(l.keys.opts.Seed, stream))) })
	}
	group.Wait()
}

// closedLoop has each client make one request after another, and at least one.
func (l load) closedLoop(ctx context.Context) {
	l.runClients(func(random *rand.Rand) {
		for ctx.Err() == nil {
			l.request(ctx, random, time.Now())
			if time.Since(l.began) >= l.duration {
				return
			}
		}
	})
}

// openLoop hands out requests as they fall due, at even intervals. One that
// finds every client busy is counted and dropped, so that no backlog grows.
func (l load) openLoop(ctx context.Context) {
	var busy atomic.Int64
	limit, rate := int64(l.keys.opts.Concurrency), float64(l.keys.opts.Rate)
	dues := make(chan time.Time, limit)
	go func() {
		defer close(dues)
		for i := 0.0; i < rate*l.duration.Seconds(); i++ {
			due := l.began.Add(time.Duration(i / rate * float64(time.Second)))
			if wait := time.Until(due); ctx.Err() != nil || (wait > 0 && !tasks.Sleep(ctx, wait)) {
				return
			}
			if busy.Load() == limit {
				l.results.unsent++
				continue
			}
			busy.Add(1)
			dues <- due
		}
	}()
	l.runClients(func(random *rand.Rand) {
		for due := range dues {
			l.request(ctx, random, due)
			busy.Add(-1)
		}
	})
}

func (l load) request(ctx context.Context, random *rand.Rand, due time.Time) {
	op := l.draw(random)
	// An abandoned put could take effect after the keys were removed.
	kind, err := l.keys.request(context.WithoutCancel(ctx), op, random)
	now := time.Now()
	l.results.record(op, now.Sub(due), kind, err)
	l.keys.opts.Progress(l.stage, now.Sub(l.began).Milliseconds(), l.duration.Milliseconds())
}

// draw chooses a kind of request by the weights of the mix.
func (l load) draw(random *rand.Rand) (drawn Op) {
	left := random.Float64() * l.weight
	for _, op := range allOps {
		if weight := l.keys.opts.Mix[op]; weight > 0 && left >= 0 {
			drawn, left = op, left-weight
		}
	}
	return drawn
}
