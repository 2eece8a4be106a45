package placelab

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks"
)

// Locate is [Position] with the store's beacons, whose records it reads in one
// parallel round. It does without those that cannot be read, but then never says
// [michord.ErrNotFound]: if the rest give no fix, the store is unavailable.
func (s *Service) Locate(ctx context.Context, scan []Sighting, opts LocateOptions) (Fix, error) {
	if _, err := Position(scan, nil, opts); errors.Is(err, michord.ErrInvalid) {
		return Fix{}, err
	}
	s.used.Fire()
	ids := make([]ID, len(scan))
	for i, sighting := range scan {
		ids[i] = sighting.Beacon
	}
	slices.Sort(ids)
	type read struct {
		standing
		err error
	}
	known := map[ID]Beacon{}
	var unreadable error
	for _, got := range tasks.Map(slices.Compact(ids), MaxSightings, func(id ID) read {
		r, generation, err := s.readRecord(ctx, id)
		return read{r.standing(id, generation), err}
	}) {
		if unreadable = cmp.Or(unreadable, got.err); got.err == nil && got.generation != 0 {
			known[got.ID] = got.Beacon
		}
	}
	fix, err := Position(scan, known, opts)
	if err != nil && unreadable != nil {
		return Fix{}, michord.ErrUnavailable.Errorf("some of the scan's beacons cannot be read: %w", unreadable)
	}
	return fix, err
}
