package whole

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks"
)

const (
	// maxFailures limits the attempts that fail for any reason but a lost race. It is small
	// because a node has itself retried for some seconds before each failure.
	maxFailures = 3
	// maxBackoffFactor limits a pause to so many times the duration of an attempt, and maxPause
	// limits it absolutely.
	maxBackoffFactor = 16
	maxPause         = 2 * time.Second
)

// Retry repeats try, which reads objects and then writes them conditionally, until it succeeds
// or fails for good. A failed condition is always retried, since it means that another writer
// made progress. ErrUnavailable and ErrUncertain are retried a few times, so try must be safe
// to repeat. After an uncertain attempt, Retry never returns ErrUnavailable, which would claim
// that nothing was written.
func Retry(ctx context.Context, try func() error) error {
	var uncertain error // of an attempt that may have taken effect
	for races, failures := 0, 0; ; {
		began := time.Now()
		err := try()
		if errors.Is(err, michord.ErrUncertain) {
			uncertain = err
		}
		switch kind := michord.KindOf(err); {
		case kind == michord.ErrCondition:
			races++
		case (kind == michord.ErrUnavailable || kind == michord.ErrUncertain) && failures+1 < maxFailures && ctx.Err() == nil:
			failures++
		case kind == michord.ErrUnavailable && uncertain != nil:
			return uncertain
		default:
			return err
		}
		// Back off for a random multiple of the time that an attempt takes, so that writers that
		// collided do not collide again.
		backoff := time.Since(began) * time.Duration(min(races+failures-1, maxBackoffFactor))
		if !tasks.Sleep(ctx, rand.N(min(backoff, maxPause)+1)) {
			if uncertain != nil {
				return uncertain
			}
			return ContextError(ctx)
		}
	}
}

// ContextError returns the error for an operation whose context has ended.
func ContextError(ctx context.Context) error {
	return michord.ErrUnavailable.Errorf("given up: %w", ctx.Err())
}
