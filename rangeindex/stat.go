package rangeindex

import (
	"context"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/bodyio/whole"
)

// Stats is the size of an index.
type Stats struct {
	Items int64 `json:"items"`
	// Objects and Bytes are what it keeps in the store, for one copy of each.
	Objects int64 `json:"objects"`
	Bytes   int64 `json:"bytes"`
	// Leaves is the number of leaves, Depth is that of the deepest, and Fullest is the most items
	// in one. They are set only for a PHT.
	Leaves  int64 `json:"leaves"`
	Depth   int   `json:"depth"`
	Fullest int   `json:"fullest"`
}

// Stat measures the index, by reading all of it.
func (x *Index) Stat(ctx context.Context) (stats Stats, err error) {
	if x.spec.Kind == PHT {
		err = x.Leaves(ctx, nil, func(l Leaf) error {
			stats.Items, stats.Leaves = stats.Items+int64(l.Items), stats.Leaves+1
			stats.Depth, stats.Fullest = max(stats.Depth, len(l.Label)), max(stats.Fullest, l.Items)
			return nil
		})
	} else {
		var report Report
		report, err = x.Query(ctx, Query{}, nil)
		stats.Items = report.Count
	}
	if err != nil {
		return Stats{}, err
	}
	err = x.run(ctx, func(*op) error {
		return whole.List(ctx, x.store, x.prefix, func(page []michord.Pointer) error {
			for _, p := range page {
				stats.Objects, stats.Bytes = stats.Objects+1, stats.Bytes+p.Size
			}
			return nil
		})
	})
	return stats, err
}

// Leaf describes a leaf of a PHT.
type Leaf struct {
	// Label is its path from the root, as a 0 or a 1 for each level.
	Label string `json:"label"`
	Items int    `json:"items"`
	// Box bounds the leaf's locations, in a geo index.
	Box *Box `json:"box,omitempty"`
}

// Leaves calls each with the leaves of a PHT in order, or only with those that meet box if
// that is not nil. If leaves merge meanwhile, one may overlap those before it, and then counts
// only the items not yet counted. An error from each ends the walk, and is returned wrapped.
func (x *Index) Leaves(ctx context.Context, box *Box, each func(Leaf) error) error {
	p, ok := x.structure.(*pht)
	if !ok {
		return michord.ErrInvalid.Errorf("only a PHT has leaves, and the kind of index %q is %s", x.name, x.spec.Kind)
	}
	if err := x.spec.checkQuery(Query{Box: box}); err != nil {
		return err
	}
	return x.run(ctx, func(o *op) error {
		var last label
		return p.leaves(o, scan{region: x.region(Query{Box: box})}, func(v visit) error {
			entries := v.node.entries
			if last.n > 0 && last.under(v.node.label) {
				entries = v.entries()
			}
			last = v.node.label
			return each(x.describe(v.node.label, entries))
		})
	})
}

func (x *Index) describe(l label, entries []entry) Leaf {
	digits := make([]byte, l.n)
	for i := range digits {
		digits[i] = '0' + byte(l.bit(i))
	}
	described, now := Leaf{Label: string(digits)}, time.Now()
	for i := range entries {
		if !entries[i].expired(now) {
			described.Items++
		}
	}
	if x.spec.Key == Geo {
		southWest, northEast := x.space.corners(l)
		described.Box = &Box{southWest.Lat, southWest.Lon, northEast.Lat, northEast.Lon}
	}
	return described
}
