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
	// maxSetbacks bounds the tries that fail for any cause but a race. A node has
	// itself tried for some seconds before each.
	maxSetbacks = 3
	// maxSpread is how many tries' time a writer may stand back for.
	maxSpread = 16
	maxPause  = 2 * time.Second
)

// Retry runs try, which reads and then writes on condition, until it is done. A
// lost race is always tried again, since another writer got on. A store that is
// unavailable, or uncertain, is tried a few times: try must be safe to repeat.
func Retry(ctx context.Context, try func() error) error {
	var doubt error
	for races, setbacks := 0, 0; ; {
		began := time.Now()
		err := try()
		if errors.Is(err, michord.ErrUncertain) {
			doubt = err
		}
		switch kind := michord.KindOf(err); {
		case kind == michord.ErrCondition:
			races++
		case (kind == michord.ErrUnavailable || kind == michord.ErrUncertain) && setbacks+1 < maxSetbacks && ctx.Err() == nil:
			setbacks++
		case kind == michord.ErrUnavailable && doubt != nil:
			return doubt
		default:
			return err
		}
		// Writers that collide stand back for a random few times what a try takes.
		spread := time.Since(began) * time.Duration(min(races+setbacks-1, maxSpread))
		if !tasks.Sleep(ctx, rand.N(min(spread, maxPause)+1)) {
			if doubt != nil {
				return doubt
			}
			return GivenUp(ctx)
		}
	}
}

// GivenUp is the error of an operation whose context has ended.
func GivenUp(ctx context.Context) error {
	return michord.ErrUnavailable.Errorf("given up: %w", ctx.Err())
}
