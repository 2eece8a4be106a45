package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	// requestTimeout is how long any system has to start, or to answer.
	requestTimeout = time.Minute
	// maxFailedShare is the share of requests that may fail in a run that counts.
	maxFailedShare = 0.01
)

// request makes one request, and checks the answer.
type request func(context.Context, *rand.Rand) error

// load is a job for closed-loop clients, each of which sends its next request as soon as it is
// answered.
type load struct {
	request          request
	clients          int
	warmup, duration time.Duration
	// byMedian makes the figure a request's median time, and not the requests a second.
	byMedian bool
}

// clientResults is what one client saw.
type clientResults struct {
	micros  []float64 // the time of each request that was answered
	failed  int
	failure error // the first
}

func (l load) warmUp(ctx context.Context) error {
	_, err := l.drive(ctx, l.warmup, 0)
	return err
}

func (l load) perform(ctx context.Context) (sample, error) {
	began := time.Now()
	all, err := l.drive(ctx, l.duration, 1)
	// The requests in flight at the end count, and so does the wait for them.
	elapsed := time.Since(began)
	s := sample{work: float64(len(all.micros)), failed: all.failed}
	switch {
	case err != nil:
		return s, err
	case float64(s.failed) > maxFailedShare*s.work:
		return s, fmt.Errorf("%d requests failed and %.0f were answered; the first: %w", s.failed, s.work, all.failure)
	case l.byMedian:
		s.value = median(all.micros)
	default:
		s.value = s.work / elapsed.Seconds()
	}
	return s, nil
}

// drive has each client make at least one request. With the same seed, every
// system is asked for the same keys.
func (l load) drive(ctx context.Context, duration time.Duration, seed uint64) (all clientResults, err error) {
	ctx, cancel := context.WithTimeout(ctx, duration+requestTimeout)
	defer cancel()
	group, ctx := errgroup.WithContext(ctx)
	tallies, end := make([]clientResults, l.clients), time.Now().Add(duration)
	for i := range tallies {
		group.Go(func() error { return l.client(ctx, rand.New(rand.NewPCG(seed, uint64(i))), end, &tallies[i]) })
	}
	err = group.Wait()
	for _, t := range tallies {
		all = clientResults{append(all.micros, t.micros...), all.failed + t.failed, cmp.Or(all.failure, t.failure)}
	}
	return all, err
}

func (l load) client(ctx context.Context, random *rand.Rand, end time.Time, t *clientResults) error {
	// With a context each, the clients do not contend for one's lock.
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	for {
		began := time.Now()
		err := l.request(ctx, random)
		now := time.Now()
		switch {
		case err == nil:
			t.micros = append(t.micros, float64(now.Sub(began))/float64(time.Microsecond))
		case errors.Is(err, errWrongAnswer), ctx.Err() != nil:
			return err
		default:
			t.failed, t.failure = t.failed+1, cmp.Or(t.failure, err)
		}
		if now.After(end) {
			return nil
		}
	}
}
