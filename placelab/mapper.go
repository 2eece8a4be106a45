package placelab

import (
	"context"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks"
)

const (
	// lease is how long a mapper's registration lasts, and so how long a dead mapper keeps its
	// share. It outlasts two failed renewals, as may happen during an election.
	lease         = 15 * time.Second
	renewInterval = lease / 4
	// pollInterval is the time between a mapper's checks for a notification. Batches accumulate
	// meanwhile, and are applied together.
	pollInterval = 250 * time.Millisecond
)

// stayRegistered renews this mapper's registration until ctx ends, and then withdraws it.
func (s *Service) stayRegistered(ctx context.Context) {
	for registered, first := false, true; ctx.Err() == nil; first = false {
		err := s.mappers.Register(ctx, s.id)
		if err == nil && !registered {
			s.log.Info("registered as a mapper", "inbox", s.id)
		} else if registered || first {
			s.warn("cannot register as a mapper, and will keep trying", err)
		}
		registered = err == nil
		tasks.Sleep(ctx, renewInterval)
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), withdrawTime)
	defer cancel()
	// If this fails, the registration expires by itself.
	_ = s.mappers.Withdraw(ctx, s.id)
}

// pollNotifications sweeps the inboxes whenever this mapper has been notified. It also sweeps
// every sweepInterval, to find the batches of submitters that died before they could notify
// it.
func (s *Service) pollNotifications(ctx context.Context) {
	var heard michord.Generation
	var swept time.Time
	for ctx.Err() == nil {
		notification, err := s.store.Stat(ctx, notifyKey(s.id), michord.StatOptions{})
		if err == nil && notification.Generation != heard || time.Since(swept) >= sweepInterval {
			_, err := s.sweep(ctx)
			s.warn("cannot finish the readings in the inbox yet", err)
			heard, swept = notification.Generation, time.Now()
		}
		tasks.Sleep(ctx, pollInterval)
	}
}
