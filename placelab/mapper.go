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
	// pollInterval is the least time between a mapper's sweeps, and the time between its checks
	// for a notification if it has to poll. Batches accumulate meanwhile, and are applied together.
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

// sweepWhenNotified sweeps the inboxes whenever this mapper has been notified. It also sweeps
// every sweepInterval, to find the batches of submitters that died before they could notify
// it. It watches for notifications if it can, and otherwise polls.
func (s *Service) sweepWhenNotified(ctx context.Context) {
	bell := s.watchKey(ctx, notifyKey(s.id), michord.EventPut)
	defer bell.stop()
	var heard michord.Generation
	var swept time.Time
	for ctx.Err() == nil {
		notified, generation := false, heard
		if bell.live.Load() {
			notified = bell.wait(ctx, time.Until(swept.Add(sweepInterval)))
		} else {
			notification, err := s.store.Stat(ctx, notifyKey(s.id), michord.StatOptions{})
			notified, generation = err == nil && notification.Generation != heard, notification.Generation
		}
		if notified || time.Since(swept) >= sweepInterval {
			_, err := s.sweep(ctx)
			s.warn("cannot finish the readings in the inbox yet", err)
			heard, swept = generation, time.Now()
		}
		tasks.Sleep(ctx, pollInterval)
	}
}
