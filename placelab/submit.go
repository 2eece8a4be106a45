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
	// maxSubmissions is how many a service follows at once, which also bounds what
	// it can pile up in the inboxes.
	maxSubmissions = 256
	// batchWidth is how many batches of one submission are in hand at once.
	batchWidth = 16
)

// Submission is readings that are durable, on their way to their beacons.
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

// Submit stores readings for their beacons' mappers or, where there are none, for
// this service to apply. Once it has succeeded they are never lost. It waits while
// many earlier submissions are unapplied.
//
// It is always safe to repeat. If any reading is invalid none is stored, but after
// other errors some may be. Times are kept to the millisecond, and fixes worse than
// WorstAccuracy not at all.
func (s *Service) Submit(ctx context.Context, readings []Reading) (*Submission, error) {
	for _, r := range readings {
		if err := r.check(); err != nil {
			return nil, err
		}
	}
	sub := &Submission{ended: make(chan struct{})}
	if !slices.ContainsFunc(readings, Reading.teaches) {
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
	tickets, err := s.post(ctx, readings)
	end := func(err error) {
		sub.err = err
		close(sub.ended)
		<-s.submissions
		s.used.Fire()
	}
	if !s.tasks.Go(func(ctx context.Context) {
		end(cmp.Or(tasks.Map(tickets, batchWidth, func(t ticket) error { return s.follow(ctx, t) })...))
	}) {
		end(errClosed)
	}
	if err != nil {
		return nil, err
	}
	return sub, nil
}

var errClosed = michord.ErrUnavailable.Errorf("the Place Lab service is closing: try another node")

// post writes readings to the inboxes. It returns the batches that it wrote, even
// with an error.
func (s *Service) post(ctx context.Context, readings []Reading) (tickets []ticket, err error) {
	// Those who look for unfinished work take the index as the sign that there may be some.
	if _, err := s.openOrCreateIndex(ctx); michord.KindOf(err) != "" {
		return nil, michord.ErrUnavailable.Errorf("%w", err)
	} else if err != nil {
		return nil, err
	}
	type posted struct {
		ticket
		err error
	}
	for _, p := range tasks.Map(s.sort(ctx, readings), batchWidth, func(b addressed) posted {
		body := codec.Encode(b.batch)
		t := newTicket(b.inbox, len(body))
		return posted{t, whole.Retry(ctx, func() error {
			_, err := s.store.Put(ctx, t.key, bytes.NewReader(body), michord.PutOptions{Size: t.bytes})
			return err
		})}
	}) {
		if err = cmp.Or(err, p.err); p.err == nil {
			tickets = append(tickets, p.ticket)
		}
	}
	if err != nil && tickets != nil {
		err = michord.ErrUncertain.Errorf("only some of the readings were stored, so submit them all again: %w", err)
	}
	return tickets, err
}

// addressed is a batch that is being filled.
type addressed struct {
	batch
	inbox redir.ID
	count int
}

// sort divides readings among their mappers. Where those cannot be looked up, the
// readings go to this service's own inbox, which is as safe.
func (s *Service) sort(ctx context.Context, readings []Reading) (batches []addressed) {
	view, routed := s.mappers.View(), true
	filling := map[redir.ID]int{}
	for _, r := range readings {
		if !r.teaches() {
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
			batches = append(batches, addressed{batch: batch{format, map[ID][]keptReading{}}, inbox: inbox})
		}
		b := &batches[i]
		b.Readings[r.Beacon] = append(b.Readings[r.Beacon], r.kept())
		b.count++
	}
	return batches
}
