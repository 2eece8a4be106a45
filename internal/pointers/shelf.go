package pointers

import (
	"bytes"
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/ring"
)

// shelf is where one node keeps the rows of a span. The halves of a split go on
// sharing a bucket, so a split moves no data. Rows that arrive from elsewhere
// get a fresh bucket, so a late snapshot cannot touch a neighbour's rows. Hence
// a place in a bucket has one owner, and once given up is never used again.
type shelf struct {
	Span   ring.Span `cbor:"1,keyasint"`
	Bucket string    `cbor:"2,keyasint"`
}

const shelfPrefix = "shelf/"

func freshShelf(span ring.Span) shelf {
	return shelf{Span: span, Bucket: fmt.Sprintf("%s%016x", shelfPrefix, rand.Uint64())}
}

// wholeRing, as a span, contains every place.
var wholeRing ring.Span

// cut divides shelves into those inside span, which starts where some shelf
// starts, and the rest.
func cut(list []shelf, span ring.Span) (inside, rest []shelf) {
	for _, s := range list {
		switch {
		case s.Span.Surrounds(span.End):
			inside = append(inside, shelf{ring.Span{Start: s.Span.Start, End: span.End}, s.Bucket})
			rest = append(rest, shelf{ring.Span{Start: span.End, End: s.Span.End}, s.Bucket})
		case span.Contains(s.Span.End):
			inside = append(inside, s)
		default:
			rest = append(rest, s)
		}
	}
	return inside, rest
}

// shelves is one replica's rows: those on disk, under those not yet flushed.
type shelves struct {
	db   *disk.DB
	list []shelf // disjoint
	// unflushed has the rows that have changed. One may have done so in two
	// buckets, if its place was split off and is being handed back.
	unflushed map[slot]placed
	// discarded are the shelves given up since the last flush.
	discarded []shelf
	// touched, if set, hears of each row that changes.
	touched func(row)
}

type slot struct {
	bucket string
	row    row
}

type placed struct {
	place ring.ID
	value []byte // nil if the row is deleted
}

func (s *shelves) bucketOf(place ring.ID) (bucket string, held bool) {
	for _, sh := range s.list {
		if sh.Span.Contains(place) {
			return sh.Bucket, true
		}
	}
	return "", false
}

// get returns nil for a row that is absent. It fails if no shelf holds the
// row's place.
func (s *shelves) get(r row) ([]byte, error) {
	bucket, held := s.bucketOf(r.place())
	if !held {
		return nil, fmt.Errorf("no shelf holds %s", r.place().Short())
	}
	if p, ok := s.unflushed[slot{bucket, r}]; ok {
		return p.value, nil
	}
	return s.db.Get(bucket, []byte(r))
}

// set deletes the row if value is empty. The row's place must be on a shelf.
func (s *shelves) set(r row, value []byte) {
	if s.unflushed == nil {
		s.unflushed = map[slot]placed{}
	}
	if len(value) == 0 {
		value = nil
	}
	place := r.place()
	bucket, held := s.bucketOf(place)
	if !held {
		panic("no shelf holds " + place.Short())
	}
	s.unflushed[slot{bucket, r}] = placed{place, value}
	if s.touched != nil {
		s.touched(r)
	}
}

// page is some rows in order. If more is set, the scan goes on at next.
type page struct {
	cells []cell
	next  row
	more  bool
}

// maxPageBytes ends a page early, so that one fits a message or a log entry.
const maxPageBytes = 256 << 10

// scan returns rows of span in [from, to). It looks at no more than limit rows
// in each bucket, a neighbour's included, so a page may be empty and not the last.
func (s *shelves) scan(span ring.Span, from, to row, limit int) (page, error) {
	found := map[row][]byte{}
	end := to
	for _, sh := range s.list {
		if !span.Contains(sh.Span.End) {
			continue
		}
		seen, size := 0, 0
		var damaged error
		err := s.db.Scan(sh.Bucket, []byte(from), func(key, value []byte) bool {
			r := row(key)
			if r >= end || seen == limit || size > maxPageBytes {
				end = min(end, r)
				return false
			}
			if damaged = r.check(); damaged != nil {
				return false
			}
			if seen++; sh.Span.Contains(r.place()) {
				found[r] = bytes.Clone(value)
				size += len(key) + len(value)
			}
			return true
		})
		if err := cmp.Or(err, damaged); err != nil {
			return page{}, err
		}
		for at, p := range s.unflushed {
			if at.row >= from && at.bucket == sh.Bucket && sh.Span.Contains(p.place) {
				found[at.row] = p.value
			}
		}
	}
	var cells []cell
	for r, value := range found {
		if r < end && value != nil {
			cells = append(cells, cell{Row: r, Value: value})
		}
	}
	slices.SortFunc(cells, func(a, b cell) int { return cmp.Compare(a.Row, b.Row) })
	size := 0
	for i, c := range cells {
		if i == limit || size > maxPageBytes {
			cells, end = cells[:i], c.Row
			break
		}
		size += len(c.Row) + len(c.Value)
	}
	return page{cells: cells, next: end, more: end < to}, nil
}

// discard gives up the shelves of span.
func (s *shelves) discard(span ring.Span) {
	var gone []shelf
	gone, s.list = cut(s.list, span)
	s.discarded = append(s.discarded, gone...)
}

// flush adds what has changed to b. Call flushed once b is written.
func (s *shelves) flush(b *disk.Batch) {
	for at, p := range s.unflushed {
		if p.value == nil {
			b.Delete(at.bucket, []byte(at.row))
		} else {
			b.Put(at.bucket, []byte(at.row), p.value)
		}
	}
	for _, sh := range s.discarded {
		throwAway(b, sh)
	}
}

func (s *shelves) flushed() { s.unflushed, s.discarded = nil, nil }
