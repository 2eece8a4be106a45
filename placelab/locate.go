package placelab

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks"
)

// Locate is [Position] with the beacons in the store, whose records it reads in parallel. It
// leaves out any that cannot be read. If the rest then give no fix, it returns
// [michord.ErrUnavailable] and not [michord.ErrNotFound].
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
		recordState
		err error
	}
	known := map[ID]Beacon{}
	var unreadable error
	for _, got := range tasks.Map(slices.Compact(ids), MaxSightings, func(id ID) read {
		r, generation, err := s.readRecord(ctx, id)
		return read{r.state(id, generation), err}
	}) {
		unreadable = cmp.Or(unreadable, got.err)
		if got.err == nil && got.generation != 0 {
			known[got.ID] = got.Beacon
		}
	}
	fix, err := Position(scan, known, opts)
	if err != nil && unreadable != nil {
		return Fix{}, michord.ErrUnavailable.Errorf("some of the scan's beacons cannot be read: %w", unreadable)
	}
	return fix, err
}
