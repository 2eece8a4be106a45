package placelab

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/bodyio/whole"
	"github.com/michord/michord/internal/formats/codec"
	"github.com/michord/michord/internal/redir"
	"github.com/michord/michord/internal/tasks"
)

const (
	// maxSubmissions is how many submissions a service awaits at once. That also bounds the
	// backlog that it can create in the inboxes.
	maxSubmissions = 256
	// batchConcurrency is how many batches of one submission are written or awaited at once.
	batchConcurrency = 16
)

// Submission is a set of readings that are stored durably, but may not have been applied yet.
type Submission struct {
	ended chan struct{}
	err   error
}

// Wait returns nil once Locate and Fetch reflect the readings. Any error is
// [michord.ErrUncertain]: they are still stored, and will be applied when they can be.
func (sub *Submission) Wait(ctx context.Context) error {
	var err error
	select {
	case <-sub.ended:
		err = sub.err
	case <-ctx.Done():
		err = ctx.Err()
	}
	if err != nil {
		return michord.ErrUncertain.Errorf("the readings are stored, but not all applied yet: %w", err)
	}
	return nil
}

// Submit stores readings, for their beacons' mappers to apply or, if there are none, for this
// service. Once it has succeeded, the readings are never lost. It blocks while many earlier
// submissions have yet to be applied.
//
// It is always safe to repeat. If any reading is invalid, none is stored, but after other
// errors some may be. Times are kept to the millisecond. Readings with an error above
// WorstAccuracy are dropped, unless they are Surveyed.
func (s *Service) Submit(ctx context.Context, readings []Reading) (*Submission, error) {
	for _, r := range readings {
		if err := r.check(); err != nil {
			return nil, err
		}
	}
	sub := &Submission{ended: make(chan struct{})}
	if !slices.ContainsFunc(readings, Reading.isUsable) {
		close(sub.ended)
		return sub, nil
	}
	select {
	case s.submissions <- struct{}{}:
	case <-ctx.Done():
		return nil, michord.ErrUnavailable.Errorf("earlier readings are still being applied, so try again: %w", ctx.Err())
	case <-s.tasks.Context().Done():
		return nil, errClosed
	}
	refs, err := s.writeBatches(ctx, readings)
	end := func(err error) {
		sub.err = err
		close(sub.ended)
		<-s.submissions
		s.used.Fire()
	}
	if !s.tasks.Go(func(ctx context.Context) {
		end(cmp.Or(tasks.Map(refs, batchConcurrency, func(t batchRef) error { return s.awaitBatch(ctx, t) })...))
	}) {
		end(errClosed)
	}
	if err != nil {
		return nil, err
	}
	return sub, nil
}

var errClosed = michord.ErrUnavailable.Errorf("the Place Lab service is closing: try another node")

// writeBatches stores readings as batches in the inboxes. It returns the batches that it
// wrote, even with an error.
func (s *Service) writeBatches(ctx context.Context, readings []Reading) (refs []batchRef, err error) {
	// Create the index before any batch. A service that is not a mapper sweeps only if the index
	// exists.
	if _, err := s.openOrCreateIndex(ctx); michord.KindOf(err) != "" {
		return nil, michord.ErrUnavailable.Errorf("%w", err)
	} else if err != nil {
		return nil, err
	}
	type written struct {
		batchRef
		err error
	}
	for _, p := range tasks.Map(s.partition(ctx, readings), batchConcurrency, func(b pendingBatch) written {
		body := codec.Encode(b.batch)
		t := newBatchRef(b.inbox, len(body))
		return written{t, whole.Retry(ctx, func() error {
			_, err := s.store.Put(ctx, t.key, bytes.NewReader(body), michord.PutOptions{Size: t.bytes})
			return err
		})}
	}) {
		err = cmp.Or(err, p.err)
		if p.err == nil {
			refs = append(refs, p.batchRef)
		}
	}
	if err != nil && refs != nil {
		err = michord.ErrUncertain.Errorf("only some of the readings were stored, so submit them all again: %w", err)
	}
	return refs, err
}

// pendingBatch is a batch that has not been stored yet, with its destination.
type pendingBatch struct {
	batch
	inbox redir.ID
	count int
}

// partition divides readings into batches by mapper. If the mappers cannot be looked up, the
// readings go to this service's own inbox, which is just as safe.
func (s *Service) partition(ctx context.Context, readings []Reading) (batches []pendingBatch) {
	view, routed := s.mappers.View(), true
	filling := map[redir.ID]int{}
	for _, r := range readings {
		if !r.isUsable() {
			continue
		}
		var inbox redir.ID
		if routed {
			inbox, routed, _ = view.Lookup(ctx, redir.Hash(string(r.Beacon)))
		}
		if !routed {
			inbox = s.id
		}
		i, ok := filling[inbox]
		if !ok || batches[i].count == maxBatchReadings {
			i, filling[inbox] = len(batches), len(batches)
			batches = append(batches, pendingBatch{batch: batch{format, map[ID][]storedReading{}}, inbox: inbox})
		}
		b := &batches[i]
		b.Readings[r.Beacon] = append(b.Readings[r.Beacon], r.stored())
		b.count++
	}
	return batches
}
