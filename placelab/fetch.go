package placelab

import (
	"context"
	"errors"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sphere"
	"github.com/michord/michord/rangeindex"
)

// Fetch calls each with the beacons in a box, except those that are moving. A beacon whose
// estimate changes meanwhile may come twice, or not at all. An error from each ends the fetch,
// and is returned as it is.
func (s *Service) Fetch(ctx context.Context, box rangeindex.Box, each func(Beacon) error) error {
	southWest, northEast := michord.Location{Lat: box.South, Lon: box.West}, michord.Location{Lat: box.North, Lon: box.East}
	if !sphere.Valid(southWest) || !sphere.Valid(northEast) || box.South > box.North {
		return michord.ErrInvalid.Errorf("%v,%v,%v,%v is not a box: give its south, west, north and east edges, in degrees", box.South, box.West, box.North, box.East)
	}
	s.used.Fire()
	for {
		x, err := s.openIndex(ctx)
		if errors.Is(err, michord.ErrNotFound) {
			return nil
		} else if err != nil {
			return err
		}
		var callerErr error
		begun := false
		_, err = x.Query(ctx, rangeindex.Query{Box: &box}, func(it rangeindex.Item) error {
			if b, ok := beaconOf(it); ok {
				begun, callerErr = true, each(b)
			}
			return callerErr
		})
		if callerErr != nil || !s.wasDropped(x, err) {
			return err
		}
		if begun {
			return michord.ErrUnavailable.Errorf("%w", err)
		}
	}
}
