package placelab

import (
	"context"
	"errors"
	"slices"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/bodyio/whole"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/rangeindex"
)

// syncIndex makes the index agree with some beacons' records, starting from versions of them
// that were read earlier.
//
// A write to the index cannot be made conditional on a record, so a slow writer may undo a
// later one's change. Each writer therefore reads the records again afterwards, and repeats
// the write for those that have changed. The last to write the index then either wrote the
// current version, or sees that it did not. If the record changes after that check, the writer
// of that change syncs it.
func (s *Service) syncIndex(ctx context.Context, beacons []recordState) error {
	for len(beacons) > 0 {
		change, err := changeFor(beacons)
		if err == nil {
			err = s.updateIndex(ctx, change)
		}
		if err != nil {
			return err
		}
		type look struct {
			now recordState
			err error
		}
		var changed []recordState
		for i, l := range tasks.Map(beacons, storeConcurrency, func(st recordState) look {
			now, err := s.reread(ctx, st)
			return look{now, err}
		}) {
			if l.err != nil {
				return l.err
			}
			if was := beacons[i]; l.now.generation != was.generation {
				// The location that was just added may have been dropped from the trail by now, so
				// name it for removal here.
				l.now.staleLocations = slices.Concat(l.now.staleLocations, []storedLocation{storeLocation(was.Location)})
				changed = append(changed, l.now)
			}
		}
		beacons = changed
	}
	return nil
}

// changeFor returns the change that removes the beacons from their stale locations, and adds
// them at their current ones.
func changeFor(beacons []recordState) (change rangeindex.Change, err error) {
	for _, st := range beacons {
		for _, p := range st.staleLocations {
			if !st.indexed() || p != storeLocation(st.Location) {
				change.Remove = append(change.Remove, itemAt(st.ID, p))
			}
		}
		if st.indexed() {
			it, err := itemOf(st.Beacon)
			if err != nil {
				return change, err
			}
			change.Add = append(change.Add, it)
		}
	}
	return change, nil
}

// reread returns the current state of a record. It fetches the body only if the generation has
// changed.
func (s *Service) reread(ctx context.Context, st recordState) (recordState, error) {
	var p michord.Pointer
	err := whole.Retry(ctx, func() (err error) {
		p, err = s.store.Stat(ctx, recordKey(st.ID), michord.StatOptions{})
		return err
	})
	if err != nil && !errors.Is(err, michord.ErrNotFound) {
		return recordState{}, err
	}
	if p.Generation == st.generation {
		return st, nil
	}
	return s.readState(ctx, st.ID)
}
