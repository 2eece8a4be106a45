package placelab

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/bodyio/whole"
	"github.com/michord/michord/internal/tasks"
)

// maxRoundBytes bounds the batches that are applied together. More means that a
// record or a leaf is rewritten less often, and takes more memory.
const maxRoundBytes = 2 << 20

// job asks for a batch to be finished. done has room for the outcome.
type job struct {
	ticket
	done chan error
}

// finish has this service apply some batches and delete them, and waits for that.
func (s *Service) finish(ctx context.Context, tickets ...ticket) (err error) {
	outcomes := make(chan error, len(tickets))
	for _, t := range tickets {
		select {
		case s.jobs <- job{t, outcomes}:
		case <-ctx.Done():
			return whole.GivenUp(ctx)
		}
	}
	for range tickets {
		select {
		case outcome := <-outcomes:
			err = cmp.Or(err, outcome)
		case <-ctx.Done():
			return whole.GivenUp(ctx)
		}
	}
	return err
}

// work does one round at a time, of all the jobs that came during the last, so that
// a service never races with itself for a record or a leaf.
func (s *Service) work(ctx context.Context) {
	for {
		var round []job
		select {
		case j := <-s.jobs:
			round = append(round, j)
		case <-ctx.Done():
			return
		}
		for bytes := round[0].bytes; bytes < maxRoundBytes && len(round) < cap(s.jobs) && len(s.jobs) > 0; {
			j := <-s.jobs
			round, bytes = append(round, j), bytes+j.bytes
		}
		s.doRound(ctx, round)
	}
}

// doRound fails only those jobs that have a beacon which failed.
func (s *Service) doRound(ctx context.Context, round []job) {
	type opened struct {
		job
		batch
		err error
	}
	all := tasks.Map(round, width, func(j job) opened {
		b, err := s.readBatch(ctx, j.ticket)
		return opened{j, b, err}
	})
	readings := map[ID][]keptReading{}
	for _, o := range all {
		for id, kept := range o.Readings {
			readings[id] = append(readings[id], kept...)
		}
	}
	failed, err := s.apply(ctx, readings)
	outcomes := tasks.Map(all, width, func(o opened) error {
		if errors.Is(o.err, michord.ErrNotFound) {
			return nil
		}
		if err := cmp.Or(o.err, err); err != nil {
			return err
		}
		for id := range o.Readings {
			if failed[id] != nil {
				return failed[id]
			}
		}
		return s.deleteBatch(ctx, o.ticket)
	})
	for i, j := range round {
		j.done <- outcomes[i]
	}
}

// apply merges readings into their records and syncs those, even where nothing was
// new: an earlier try may have died between the two. failed has the beacons whose
// records could not be written. After an error, none is certainly done.
func (s *Service) apply(ctx context.Context, readings map[ID][]keptReading) (failed map[ID]error, err error) {
	type merged struct {
		standing
		done bool
		err  error
	}
	failed = map[ID]error{}
	synced := map[ID]michord.Generation{}
	for pending := slices.Collect(maps.Keys(readings)); len(pending) > 0; {
		var beacons []standing
		var again []ID
		for i, m := range tasks.Map(pending, width, func(id ID) (m merged) {
			m.standing, m.done, m.err = s.merge(ctx, id, readings[id], synced[id])
			return m
		}) {
			if m.err != nil {
				failed[pending[i]] = m.err
				continue
			}
			if beacons = append(beacons, m.standing); !m.done {
				again, synced[m.ID] = append(again, m.ID), m.generation
			}
		}
		if err := s.sync(ctx, beacons); err != nil {
			return nil, err
		}
		pending = again
	}
	return failed, nil
}
