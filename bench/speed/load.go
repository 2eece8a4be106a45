package speed

import (
	"context"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/michord/michord/internal/tasks"
)

// speedLoad is one stretch of requests.
type speedLoad struct {
	keys     *speedKeys
	stage    Stage
	began    time.Time
	duration time.Duration
	weight   float64 // of the whole mix
	tally    *speedTally
}

// runSpeedLoad makes requests for duration, or until ctx ends, and waits for
// their answers either way.
func runSpeedLoad(ctx context.Context, keys *speedKeys, stage Stage, duration time.Duration) *speedTally {
	l := speedLoad{keys: keys, stage: stage, duration: duration, tally: newSpeedTally(keys.opts.Mix), began: time.Now()}
	for _, op := range speedOps {
		l.weight += keys.opts.Mix[op]
	}
	if keys.opts.Rate > 0 {
		l.openLoop(ctx)
	} else {
		l.closedLoop(ctx)
	}
	l.tally.elapsed = max(time.Since(l.began), duration)
	return l.tally
}

// clients runs each client with its own random numbers, and waits for them all.
func (l speedLoad) clients(client func(*rand.Rand)) {
	var group sync.WaitGroup
	for i := range l.keys.opts.Concurrency {
		stream := 2 * uint64(i)
		if l.stage == speedWarming {
			stream++ // or the measured requests would find their keys in the caches
		}
		group.Go(func() { client(rand.New(rand.NewPCG(l.keys.opts.Seed, stream))) })
	}
	group.Wait()
}

// closedLoop has every client make at least one request.
func (l speedLoad) closedLoop(ctx context.Context) {
	l.clients(func(random *rand.Rand) {
		for more := true; more && ctx.Err() == nil; more = time.Since(l.began) < l.duration {
			l.request(ctx, random, time.Now())
		}
	})
}

// openLoop hands out requests as they fall due, at even intervals. One that
// finds every client busy is counted and dropped, so that no backlog grows.
func (l speedLoad) openLoop(ctx context.Context) {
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
				l.tally.unsent++
				continue
			}
			busy.Add(1)
			dues <- due
		}
	}()
	l.clients(func(random *rand.Rand) {
		for due := range dues {
			l.request(ctx, random, due)
			busy.Add(-1)
		}
	})
}

func (l speedLoad) request(ctx context.Context, random *rand.Rand, due time.Time) {
	op := l.draw(random)
	// An abandoned put could take effect after the keys were removed.
	kind, err := l.keys.request(context.WithoutCancel(ctx), op, random)
	now := time.Now()
	l.tally.note(op, now.Sub(due), kind, err)
	l.keys.opts.Progress(l.stage, now.Sub(l.began).Milliseconds(), l.duration.Milliseconds())
}

func (l speedLoad) draw(random *rand.Rand) (drawn Op) {
	left := random.Float64() * l.weight
	for _, op := range speedOps {
		if weight := l.keys.opts.Mix[op]; weight > 0 && left >= 0 {
			drawn, left = op, left-weight
		}
	}
	return drawn
}
