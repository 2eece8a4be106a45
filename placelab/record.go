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

// maxTrail is how many former positions a record has room for.
const maxTrail = 16

// place is the stored form of a location.
type place struct {
	_        struct{} `cbor:",toarray"`
	Lat, Lon float64
}

func placeOf(l michord.Location) place { return place{Lat: l.Lat, Lon: l.Lon} }

// record is the stored form of a beacon. Only conditional puts change it.
type record struct {
	Format int     `cbor:"1,keyasint"`
	At     place   `cbor:"2,keyasint"`
	Spread float64 `cbor:"3,keyasint"`
	Count  int     `cbor:"4,keyasint"`
	Moving bool    `cbor:"5,keyasint,omitempty"`
	// Trail is the other places at which the index may have the beacon, the latest
	// first. A place leaves it only after it has left the index.
	Trail []place `cbor:"6,keyasint,omitempty"`
	// Readings is a list of keptReading, which a locate need not decode.
	Readings cbor.RawMessage `cbor:"7,keyasint"`
}

// standing is what the index needs to know of one version of a record.
type standing struct {
	Beacon
	// generation is zero for a beacon that has no record.
	generation michord.Generation
	// vacated is the places at which the index must not have the beacon.
	vacated []place
}

func (st standing) indexed() bool { return st.generation != 0 && !st.Moving }

func (r record) standing(id ID, generation michord.Generation) standing {
	return standing{
		Beacon:     Beacon{ID: id, Location: michord.Location{Lat: r.At.Lat, Lon: r.At.Lon}, Spread: r.Spread, Readings: r.Count, Moving: r.Moving},
		generation: generation,
		vacated:    r.Trail,
	}
}

func recordKey(id ID) string { return recordPrefix + string(id) }

// readRecord gives generation zero for a beacon that has none.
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

func (s *Service) readStanding(ctx context.Context, id ID) (st standing, err error) {
	err = whole.Retry(ctx, func() error {
		r, generation, err := s.readRecord(ctx, id)
		st = r.standing(id, generation)
		return err
	})
	return st, err
}

// merge adds readings to a beacon's record, and returns the result. synced is a
// generation of it whose trail is known to have left the index, or zero. If the
// trail is full and may not have, merge changes nothing, and done is false.
func (s *Service) merge(ctx context.Context, id ID, readings []keptReading, synced michord.Generation) (st standing, done bool, err error) {
	err = whole.Retry(ctx, func() error {
		old, generation, err := s.readRecord(ctx, id)
		if err != nil {
			return err
		}
		var had []keptReading
		if generation != 0 {
			if had, err = codec.Decode[[]keptReading](old.Readings); err != nil {
				return whole.Foreign(recordKey(id))
			}
		}
		st = old.standing(id, generation)
		kept := latestOf(had, readings)
		if done = slices.Equal(kept, had); done {
			return nil
		}
		if len(old.Trail) >= maxTrail {
			if generation != synced {
				return nil
			}
			// The rest are kept in case a slow writer puts one of them back.
			old.Trail = old.Trail[:maxTrail/2]
		}
		next := recordOf(id, kept)
		if next.Trail = old.Trail; st.indexed() && (next.Moving || next.At != old.At) {
			next.Trail = slices.Concat([]place{old.At}, slices.DeleteFunc(slices.Clone(old.Trail), func(p place) bool { return p == old.At }))
		}
		generation, err = whole.Swap(ctx, s.store, recordKey(id), codec.Encode(next), generation, michord.PutOptions{})
		st, done = next.standing(id, generation), true
		return err
	})
	return st, done, err
}

func recordOf(id ID, kept []keptReading) record {
	readings := make([]Reading, len(kept))
	for i, k := range kept {
		readings[i] = k.of(id)
	}
	b := Learn(id, readings)
	return record{Format: format, At: placeOf(b.Location), Spread: b.Spread, Count: b.Readings, Moving: b.Moving, Readings: codec.Encode(kept)}
}
