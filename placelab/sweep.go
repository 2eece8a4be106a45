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

// sweepPause is the time between sweeps that nobody rang for. A listing calls every
// arc of a ring.
const sweepPause = 30 * time.Second

// sweep finishes the batches that fall to this service: those in its own inbox, those
// in the inboxes that it succeeds as a mapper and, where no mapper is registered, any
// that are overdue. left means that it saw others.
func (s *Service) sweep(ctx context.Context) (left bool, err error) {
	var unfinished error
	err = whole.List(ctx, s.store, inboxPrefix, func(page []michord.Pointer) error {
		view := s.mappers.View()
		var mine []ticket
		for _, p := range page {
			t, ok := ticketOf(p)
			if !ok {
				continue
			}
			mapper, found, err := view.Lookup(ctx, t.inbox)
			switch {
			case err != nil:
				return err
			case t.inbox == s.id, found && mapper == s.id, !found && time.Since(t.written).Abs() >= overdue:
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

// sweepWhenUsed is for a service that is not a mapper. It sweeps at the start and
// after a use, and goes on for as long as there are batches.
func (s *Service) sweepWhenUsed(ctx context.Context) {
	for {
		switch _, err := s.openIndex(ctx); {
		case err == nil:
			if left, err := s.sweep(ctx); left || err != nil {
				s.warn("cannot finish the readings in the inboxes yet", err)
				s.used.Fire()
			}
		case errors.Is(err, michord.ErrUnavailable) && tasks.Sleep(ctx, ringAgain):
			continue // as when a whole ring restarts, which may never have used Place Lab
		}
		if !tasks.Sleep(ctx, sweepPause) {
			return
		}
		select {
		case <-s.used:
		case <-ctx.Done():
			return
		}
	}
}
