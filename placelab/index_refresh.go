package placelab

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/bodyio/whole"
	"github.com/michord/michord/internal/redir"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/rangeindex"
)

const (
	// The first refresh waits for the ring, and the other mappers, to become stable.
	firstRefreshDelay, refreshInterval = 5 * time.Minute, time.Hour
	// refreshChunk is how many beacons a refresh holds at once.
	refreshChunk = 10_000
	// refreshConcurrency is low, to leave most of the store's capacity to requests that users are
	// waiting for.
	refreshConcurrency = 16
)

func (s *Service) keepRefreshing(ctx context.Context) {
	for pause := firstRefreshDelay; tasks.Sleep(ctx, pause); {
		pause = refreshInterval
		if err := s.refresh(ctx); err != nil {
			s.warn("cannot refresh all of this mapper's entries in the index yet", err)
			pause = firstRefreshDelay
		}
	}
}

// refresh reconciles this mapper's share of the index with the records. It fixes the
// differences that no remaining batch would fix: a lost leaf, a deleted record, or a late
// write by a service that stalled and then died.
func (s *Service) refresh(ctx context.Context) error {
	view := s.mappers.View()
	// Repair the index first, since records cannot be added to a broken one.
	err := s.refreshEntries(ctx, view)
	return cmp.Or(s.refreshRecords(ctx, view), err)
}

// refreshCandidate is a beacon to check. entry is what the index has for it, or nil if it was
// found by listing the records.
type refreshCandidate struct {
	id    ID
	entry *Beacon
}

// refresher collects the candidates in one mapper's share, and syncs them in chunks.
type refresher struct {
	*Service
	share      *redir.View
	candidates []refreshCandidate
	// unreadable is the error of the first record that could not be read, and was skipped.
	unreadable error
}

// refreshEntries scans the index, and corrects the entries that differ from their records.
func (s *Service) refreshEntries(ctx context.Context, view *redir.View) error {
	x, err := s.openIndex(ctx)
	if errors.Is(err, michord.ErrNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	// One mapper is enough to look for lost leaves.
	if first, _, err := view.Lookup(ctx, 0); err == nil && first == s.id {
		if _, err := x.Repair(ctx); s.wasDropped(x, err) {
			return nil
		} else if err != nil {
			return err
		}
	}
	r := refresher{Service: s, share: view}
	_, err = x.Query(ctx, rangeindex.Query{}, func(it rangeindex.Item) error {
		if b, ok := beaconOf(it); ok {
			return r.consider(ctx, refreshCandidate{b.ID, &b})
		}
		return nil
	})
	if s.wasDropped(x, err) {
		return nil
	}
	return cmp.Or(err, r.flush(ctx), r.unreadable)
}

// refreshRecords lists the records and syncs each, which adds any that the index lacks.
func (s *Service) refreshRecords(ctx context.Context, view *redir.View) error {
	r := refresher{Service: s, share: view}
	err := whole.List(ctx, s.store, recordPrefix, func(page []michord.Pointer) error {
		for _, p := range page {
			if id, err := ParseID(strings.TrimPrefix(p.Key, recordPrefix)); err == nil {
				if err := r.consider(ctx, refreshCandidate{id: id}); err != nil {
					return err
				}
			}
		}
		return nil
	})
	return cmp.Or(err, r.flush(ctx), r.unreadable)
}

// consider queues a candidate if it is in this mapper's share, and flushes a full chunk.
func (r *refresher) consider(ctx context.Context, c refreshCandidate) error {
	mapper, found, err := r.share.Lookup(ctx, redir.Hash(string(c.id)))
	if err != nil || !found || mapper != r.id {
		return err
	}
	if r.candidates = append(r.candidates, c); len(r.candidates) < refreshChunk {
		return nil
	}
	return r.flush(ctx)
}

// flush reads the records of the queued candidates, and syncs those that may differ from the
// index.
func (r *refresher) flush(ctx context.Context) error {
	type read struct {
		recordState
		err error
	}
	var beacons []recordState
	for i, got := range tasks.Map(r.candidates, refreshConcurrency, func(c refreshCandidate) (got read) {
		got.recordState, got.err = r.readState(ctx, c.id)
		return got
	}) {
		switch entry := r.candidates[i].entry; {
		case got.err != nil:
			r.unreadable = cmp.Or(r.unreadable, got.err)
		case entry == nil:
			beacons = append(beacons, got.recordState)
		case !got.indexed() || *entry != got.Beacon:
			got.staleLocations = append(got.staleLocations, storeLocation(entry.Location))
			beacons = append(beacons, got.recordState)
		}
	}
	r.candidates = nil
	return r.syncIndex(ctx, beacons)
}
