package placelab

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/bodyio/whole"
	"github.com/michord/michord/rangeindex"
)

// indexValue is the value of a beacon's item in the index. It lets a fetch answer without
// reading any records.
type indexValue struct {
	Spread   float64 `json:"spread"`
	Readings int     `json:"readings"`
}

func itemAt(id ID, p storedLocation) rangeindex.Item {
	return rangeindex.Item{ID: string(id), Key: rangeindex.GeoKey(p.Lat, p.Lon)}
}

func itemOf(b Beacon) (it rangeindex.Item, err error) {
	it = itemAt(b.ID, storeLocation(b.Location))
	it.Value, err = json.Marshal(indexValue{b.Spread, b.Readings})
	return it, err
}

// beaconOf converts an item of the index. It reports false for an item that no Service wrote.
func beaconOf(it rangeindex.Item) (Beacon, bool) {
	var e indexValue
	id, err := ParseID(it.ID)
	ok := err == nil && string(id) == it.ID && json.Unmarshal(it.Value, &e) == nil
	return Beacon{ID: id, Location: it.Key.Location(), Spread: e.Spread, Readings: e.Readings}, ok
}

// openIndex returns the index, and caches it. It returns michord.ErrNotFound on a store that
// has never had readings.
func (s *Service) openIndex(ctx context.Context) (*rangeindex.Index, error) {
	if x := s.opened.Load(); x != nil {
		return x, nil
	}
	x, err := rangeindex.Open(ctx, s.store, indexName, rangeindex.Options{})
	if err != nil {
		return nil, err
	}
	if spec := x.Spec(); spec.Key != rangeindex.Geo || spec.Kind != rangeindex.PHT || spec.TTL != 0 {
		return nil, fmt.Errorf("the index %q was not made by Place Lab, which needs that name: drop it", indexName)
	}
	s.opened.Store(x)
	return x, nil
}

func (s *Service) openOrCreateIndex(ctx context.Context) (x *rangeindex.Index, err error) {
	err = whole.Retry(ctx, func() error {
		if x, err = s.openIndex(ctx); errors.Is(err, michord.ErrNotFound) {
			if x, err = rangeindex.Create(ctx, s.store, indexName, rangeindex.Spec{Key: rangeindex.Geo}, rangeindex.Options{}); err == nil {
				s.opened.Store(x)
			}
		}
		return err
	})
	return x, err
}

// wasDropped reports whether err, which came from x, means that the index has been dropped. If
// so, it removes x from the cache.
func (s *Service) wasDropped(x *rangeindex.Index, err error) bool {
	if !errors.Is(err, michord.ErrNotFound) {
		return false
	}
	s.opened.CompareAndSwap(x, nil)
	return true
}

func (s *Service) updateIndex(ctx context.Context, change rangeindex.Change) error {
	return whole.Retry(ctx, func() error {
		x, err := s.openOrCreateIndex(ctx)
		if err != nil {
			return err
		}
		if _, err = x.Update(ctx, change); s.wasDropped(x, err) {
			return michord.ErrUnavailable.Errorf("%w", err)
		}
		return err
	})
}
