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

// maxRoundBytes bounds the batches that are applied together, in one round. A larger round
// rewrites each record and leaf less often, and takes more memory.
const maxRoundBytes = 2 << 20

// job asks the worker to finish a batch. done is buffered, so the worker never blocks on it.
type job struct {
	batchRef
	done chan error
}

// finish has the worker apply and delete some batches, and waits for that.
func (s *Service) finish(ctx context.Context, refs ...batchRef) (err error) {
	outcomes := make(chan error, len(refs))
	for _, t := range refs {
		select {
		case s.jobs <- job{t, outcomes}:
		case <-ctx.Done():
			return whole.ContextError(ctx)
		}
	}
	for range refs {
		select {
		case outcome := <-outcomes:
			err = cmp.Or(err, outcome)
		case <-ctx.Done():
			return whole.ContextError(ctx)
		}
	}
	return err
}

// runWorker is the only goroutine of a service that applies batches. Each round takes the jobs
// that arrived during the last, so that a service's batches never compete with each other for
// a record or a leaf.
func (s *Service) runWorker(ctx context.Context) {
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

// doRound applies the batches of some jobs together, and answers each job. It deletes a batch
// only if all of its beacons' records and the index were written. A record that cannot be
// written fails only the batches with readings for it.
func (s *Service) doRound(ctx context.Context, round []job) {
	type opened struct {
		job
		batch
		err error
	}
	all := tasks.Map(round, storeConcurrency, func(j job) opened {
		b, err := s.readBatch(ctx, j.batchRef)
		return opened{j, b, err}
	})
	readings := map[ID][]storedReading{}
	for _, o := range all {
		for id, kept := range o.Readings {
			readings[id] = append(readings[id], kept...)
		}
	}
	failed, err := s.apply(ctx, readings)
	outcomes := tasks.Map(all, storeConcurrency, func(o opened) error {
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
		return s.deleteBatch(ctx, o.batchRef)
	})
	for i, j := range round {
		j.done <- outcomes[i]
	}
}

// apply merges readings into their records, and syncs the index with those. It syncs even a
// record that gained nothing, since an earlier attempt may have died between the two steps.
// failed has the beacons whose records could not be written. If err is not nil, no beacon is
// known to be done.
func (s *Service) apply(ctx context.Context, readings map[ID][]storedReading) (failed map[ID]error, err error) {
	type merged struct {
		recordState
		done bool
		err  error
	}
	failed = map[ID]error{}
	synced := map[ID]michord.Generation{}
	for pending := slices.Collect(maps.Keys(readings)); len(pending) > 0; {
		var beacons []recordState
		var again []ID
		for i, m := range tasks.Map(pending, storeConcurrency, func(id ID) (m merged) {
			m.recordState, m.done, m.err = s.mergeReadings(ctx, id, readings[id], synced[id])
			return m
		}) {
			if m.err != nil {
				failed[pending[i]] = m.err
				continue
			}
			beacons = append(beacons, m.recordState)
			if !m.done {
				again, synced[m.ID] = append(again, m.ID), m.generation
			}
		}
		if err := s.syncIndex(ctx, beacons); err != nil {
			return nil, err
		}
		pending = again
	}
	return failed, nil
}
