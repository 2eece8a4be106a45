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
	// The first refresh waits for the ring, and the other mappers, to settle.
	firstRefresh, refreshPause = 5 * time.Minute, time.Hour
	// refreshChunk is how many beacons a refresh holds at once.
	refreshChunk = 10_000
	// refreshWidth leaves most of the store to those who are waiting for it.
	refreshWidth = 16
)

func (s *Service) keepRefreshing(ctx context.Context) {
	for pause := firstRefresh; tasks.Sleep(ctx, pause); {
		pause = refreshPause
		if err := s.refresh(ctx); err != nil {
			s.warn("cannot refresh all of this mapper's entries in the index yet", err)
			pause = firstRefresh
		}
	}
}

// refresh reconciles this mapper's share of the index with the records. It mends what
// no batch is left to mend: a lost leaf, a deleted record, or the late write of one
// who stalled and then died.
func (s *Service) refresh(ctx context.Context) error {
	share := s.mappers.View()
	// Mending the index comes first, since records cannot be entered in a broken one.
	err := s.refreshEntries(ctx, share)
	return cmp.Or(s.refreshRecords(ctx, share), err)
}

// suspect is a beacon to sync, and perhaps the entry that the index has for it.
type suspect struct {
	id    ID
	entry *Beacon
}

// refresher gathers the suspects in one mapper's share, and syncs them in chunks.
type refresher struct {
	*Service
	share    *redir.View
	suspects []suspect
	// unreadable is the first record that had to be passed over.
	unreadable error
}

// refreshEntries finds the entries that differ from their records.
func (s *Service) refreshEntries(ctx context.Context, share *redir.View) error {
	x, err := s.openIndex(ctx)
	if errors.Is(err, michord.ErrNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	// One mapper is enough to look for lost leaves.
	if first, _, err := share.Lookup(ctx, 0); err == nil && first == s.id {
		if _, err := x.Repair(ctx); s.wasDropped(x, err) {
			return nil
		} else if err != nil {
			return err
		}
	}
	r := refresher{Service: s, share: share}
	_, err = x.Query(ctx, rangeindex.Query{}, func(it rangeindex.Item) error {
		if b, ok := beaconOf(it); ok {
			return r.consider(ctx, suspect{b.ID, &b})
		}
		return nil
	})
	if s.wasDropped(x, err) {
		return nil
	}
	return cmp.Or(err, r.flush(ctx), r.unreadable)
}

// refreshRecords finds the records that have no entry.
func (s *Service) refreshRecords(ctx context.Context, share *redir.View) error {
	r := refresher{Service: s, share: share}
	err := whole.List(ctx, s.store, recordPrefix, func(page []michord.Pointer) error {
		for _, p := range page {
			if id, err := ParseID(strings.TrimPrefix(p.Key, recordPrefix)); err == nil {
				if err := r.consider(ctx, suspect{id: id}); err != nil {
					return err
				}
			}
		}
		return nil
	})
	return cmp.Or(err, r.flush(ctx), r.unreadable)
}

func (r *refresher) consider(ctx context.Context, sus suspect) error {
	mapper, found, err := r.share.Lookup(ctx, redir.Hash(string(sus.id)))
	if err != nil || !found || mapper != r.id {
		return err
	}
	if r.suspects = append(r.suspects, sus); len(r.suspects) < refreshChunk {
		return nil
	}
	return r.flush(ctx)
}

func (r *refresher) flush(ctx context.Context) error {
	type read struct {
		standing
		err error
	}
	var beacons []standing
	for i, got := range tasks.Map(r.suspects, refreshWidth, func(sus suspect) (got read) {
		got.standing, got.err = r.readStanding(ctx, sus.id)
		return got
	}) {
		switch entry := r.suspects[i].entry; {
		case got.err != nil:
			r.unreadable = cmp.Or(r.unreadable, got.err)
		case entry == nil:
			beacons = append(beacons, got.standing)
		case !got.indexed() || *entry != got.Beacon:
			got.vacated = append(got.vacated, placeOf(entry.Location))
			beacons = append(beacons, got.standing)
		}
	}
	r.suspects = nil
	return r.sync(ctx, beacons)
}
