package placelab

import (
	"context"
	"errors"
	"slices"

	"github.com/fxamacker/cbor/v2"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/bodyio/whole"
	"github.com/michord/michord/internal/formats/codec"
)

// maxTrail bounds the former locations in a record.
const maxTrail = 16

// storedLocation is the stored form of a location.
type storedLocation struct {
	_        struct{} `cbor:",toarray"`
	Lat, Lon float64
}

func storeLocation(l michord.Location) storedLocation { return storedLocation{Lat: l.Lat, Lon: l.Lon} }

// record is the stored form of a beacon. Only conditional puts change it.
type record struct {
	Format int            `cbor:"1,keyasint"`
	At     storedLocation `cbor:"2,keyasint"`
	Spread float64        `cbor:"3,keyasint"`
	Count  int            `cbor:"4,keyasint"`
	Moving bool           `cbor:"5,keyasint,omitempty"`
	// Trail lists the former locations at which the index may still have the beacon, the latest
	// first. A location is dropped from the trail only after it has been removed from the index,
	// so a crash between writing the record and the index cannot orphan an item.
	Trail []storedLocation `cbor:"6,keyasint,omitempty"`
	// Readings is an encoded list of storedReading. It stays raw because Locate does not need it.
	Readings cbor.RawMessage `cbor:"7,keyasint"`
}

// recordState is one version of a record, without its readings. It is all that updating the
// index needs.
type recordState struct {
	Beacon
	// generation is zero for a beacon that has no record.
	generation michord.Generation
	// staleLocations lists the locations from which the beacon's item must be removed.
	staleLocations []storedLocation
}

// indexed reports whether the index should have the beacon.
func (st recordState) indexed() bool { return st.generation != 0 && !st.Moving }

func (r record) state(id ID, generation michord.Generation) recordState {
	return recordState{
		Beacon:         Beacon{ID: id, Location: michord.Location{Lat: r.At.Lat, Lon: r.At.Lon}, Spread: r.Spread, Readings: r.Count, Moving: r.Moving},
		generation:     generation,
		staleLocations: r.Trail,
	}
}

func recordKey(id ID) string { return recordPrefix + string(id) }

// readRecord reads a beacon's record. If there is none, it returns generation zero and no
// error.
func (s *Service) readRecord(ctx context.Context, id ID) (record, michord.Generation, error) {
	body, generation, err := whole.Get(ctx, s.store, recordKey(id), maxObjectBytes)
	if errors.Is(err, michord.ErrNotFound) {
		return record{}, 0, nil
	} else if err != nil {
		return record{}, 0, err
	}
	r, err := whole.Decode[record](recordKey(id), body, format)
	return r, generation, err
}

func (s *Service) readState(ctx context.Context, id ID) (st recordState, err error) {
	err = whole.Retry(ctx, func() error {
		r, generation, err := s.readRecord(ctx, id)
		st = r.state(id, generation)
		return err
	})
	return st, err
}

// mergeReadings adds readings to a beacon's record by compare-and-swap, and returns the
// result.
//
// A full trail can be shortened only once its locations have left the index. synced is a
// generation of the record for which that is known, or zero. If the trail is full and the
// record is at another generation, mergeReadings changes nothing, and done is false. The
// caller then syncs the index, and calls it again.
func (s *Service) mergeReadings(ctx context.Context, id ID, readings []storedReading, synced michord.Generation) (st recordState, done bool, err error) {
	err = whole.Retry(ctx, func() error {
		old, generation, err := s.readRecord(ctx, id)
		if err != nil {
			return err
		}
		var had []storedReading
		if generation != 0 {
			if had, err = codec.Decode[[]storedReading](old.Readings); err != nil {
				return whole.UndecodableError(recordKey(id))
			}
		}
		st = old.state(id, generation)
		kept := latestOf(had, readings)
		if done = slices.Equal(kept, had); done {
			return nil
		}
		if len(old.Trail) >= maxTrail {
			if generation != synced {
				return nil
			}
			// The whole trail has left the index, so make room. The latest half stays, in case a
			// stalled writer adds one of those locations again.
			old.Trail = old.Trail[:maxTrail/2]
		}
		next := recordOf(id, kept)
		next.Trail = old.Trail
		if st.indexed() && (next.Moving || next.At != old.At) {
			next.Trail = slices.Concat([]storedLocation{old.At}, slices.DeleteFunc(slices.Clone(old.Trail), func(p storedLocation) bool { return p == old.At }))
		}
		generation, err = whole.Swap(ctx, s.store, recordKey(id), codec.Encode(next), generation, michord.PutOptions{})
		st, done = next.state(id, generation), true
		return err
	})
	return st, done, err
}

func recordOf(id ID, kept []storedReading) record {
	readings := make([]Reading, len(kept))
	for i, k := range kept {
		readings[i] = k.reading(id)
	}
	b := Learn(id, readings)
	return record{Format: format, At: storeLocation(b.Location), Spread: b.Spread, Count: b.Readings, Moving: b.Moving, Readings: codec.Encode(kept)}
}
