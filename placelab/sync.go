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

// sync makes the index agree with some beacons' records, from versions of them that
// were read earlier.
//
// The index has no condition that could name a record, so a slow writer may undo a
// later one's change. Each therefore looks at the records again afterwards, and
// repeats those that have changed: whoever writes last sees the last version.
func (s *Service) sync(ctx context.Context, beacons []standing) error {
	for len(beacons) > 0 {
		change, err := changeFor(beacons)
		if err == nil {
			err = s.updateIndex(ctx, change)
		}
		if err != nil {
			return err
		}
		type look struct {
			now standing
			err error
		}
		var changed []standing
		for i, l := range tasks.Map(beacons, width, func(st standing) look {
			now, err := s.reread(ctx, st)
			return look{now, err}
		}) {
			if l.err != nil {
				return l.err
			}
			if was := beacons[i]; l.now.generation != was.generation {
				// What was just added may by now have left the trail.
				l.now.vacated = slices.Concat(l.now.vacated, []place{placeOf(was.Location)})
				changed = append(changed, l.now)
			}
		}
		beacons = changed
	}
	return nil
}

func changeFor(beacons []standing) (change rangeindex.Change, err error) {
	for _, st := range beacons {
		for _, p := range st.vacated {
			if !st.indexed() || p != placeOf(st.Location) {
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

// reread fetches the record only if its pointer has changed.
func (s *Service) reread(ctx context.Context, st standing) (standing, error) {
	var p michord.Pointer
	err := whole.Retry(ctx, func() (err error) {
		p, err = s.store.Stat(ctx, recordKey(st.ID), michord.StatOptions{})
		return err
	})
	if err != nil && !errors.Is(err, michord.ErrNotFound) {
		return standing{}, err
	}
	if p.Generation == st.generation {
		return st, nil
	}
	return s.readStanding(ctx, st.ID)
}
