package placelab

import (
	"context"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks"
)

const (
	// lease is how long a dead mapper keeps its share. It outlasts two renewals
	// that fail, as during an election.
	lease      = 15 * time.Second
	renewPause = lease / 4
	// bellPause is the time between looks at the bell. Readings gather meanwhile.
	bellPause = 250 * time.Millisecond
)

func (s *Service) stayRegistered(ctx context.Context) {
	for registered, first := false, true; ctx.Err() == nil; first = false {
		err := s.mappers.Register(ctx, s.id)
		if err == nil && !registered {
			s.log.Info("registered as a mapper", "inbox", s.id)
		} else if registered || first {
			s.warn("cannot register as a mapper, and will keep trying", err)
		}
		registered = err == nil
		tasks.Sleep(ctx, renewPause)
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), withdrawTime)
	defer cancel()
	_ = s.mappers.Withdraw(ctx, s.id) // or else it expires
}

// answerBell sweeps when the bell has rung, and now and then for the batches of
// writers that died before ringing.
func (s *Service) answerBell(ctx context.Context) {
	var heard michord.Generation
	var swept time.Time
	for ctx.Err() == nil {
		bell, err := s.store.Stat(ctx, bellKey(s.id), michord.StatOptions{})
		if err == nil && bell.Generation != heard || time.Since(swept) >= sweepPause {
			_, err := s.sweep(ctx)
			s.warn("cannot finish the readings in the inbox yet", err)
			heard, swept = bell.Generation, time.Now()
		}
		tasks.Sleep(ctx, bellPause)
	}
}
