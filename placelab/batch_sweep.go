package placelab

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/bodyio/whole"
	"github.com/michord/michord/internal/tasks"
)

// sweepInterval is the time between sweeps that no notification asked for. It is long because
// a listing calls every arc of the ring.
const sweepInterval = 30 * time.Second

// sweep lists the inboxes, and finishes the batches for which this service is responsible.
// Those are the batches in its own inbox, those in an inbox whose successor among the mappers
// it is, and, if no mapper is registered, any that are older than takeOverAfter. left reports
// whether it saw any others.
func (s *Service) sweep(ctx context.Context) (left bool, err error) {
	var unfinished error
	err = whole.List(ctx, s.store, inboxPrefix, func(page []michord.Pointer) error {
		view := s.mappers.View()
		var mine []batchRef
		for _, p := range page {
			t, ok := parseBatchRef(p)
			if !ok {
				continue
			}
			mapper, found, err := view.Lookup(ctx, t.inbox)
			switch {
			case err != nil:
				return err
			case t.inbox == s.id, found && mapper == s.id, !found && time.Since(t.written).Abs() >= takeOverAfter:
				mine = append(mine, t)
			default:
				left = true
			}
		}
		unfinished = cmp.Or(unfinished, s.finish(ctx, mine...))
		return nil
	})
	return left, cmp.Or(err, unfinished)
}

// sweepWhenUsed is the background loop of a service that is not a mapper. It sweeps at the
// start and after the service is used, and keeps sweeping for as long as any batches remain.
func (s *Service) sweepWhenUsed(ctx context.Context) {
	for {
		switch _, err := s.openIndex(ctx); {
		case err == nil:
			if left, err := s.sweep(ctx); left || err != nil {
				s.warn("cannot finish the readings in the inboxes yet", err)
				s.used.Fire()
			}
		case errors.Is(err, michord.ErrUnavailable) && tasks.Sleep(ctx, renotifyAfter):
			// The store may only be starting, as when a whole ring restarts. That is not worth a
			// warning, since the ring may never have used Place Lab.
			continue
		}
		if !tasks.Sleep(ctx, sweepInterval) {
			return
		}
		select {
		case <-s.used:
		case <-ctx.Done():
			return
		}
	}
}
