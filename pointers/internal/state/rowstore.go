package state

import (
	"bytes"
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/ring"
)

// Segment says in which bucket of the database a replica keeps the rows of a span.
//
// The halves of a split go on sharing a bucket, so a split moves no data. Rows that arrive
// from another node get a new bucket, so a late snapshot cannot touch a neighbour's rows.
// Hence an identifier in a bucket has only one owner, and is never used there again once it
// has been given up. That is why its rows can be deleted at leisure.
type Segment struct {
	Span   ring.Span `cbor:"1,keyasint"`
	Bucket string    `cbor:"2,keyasint"`
}

// SegmentBucketPrefix starts the name of every segment's bucket. It is part of the data
// format.
const SegmentBucketPrefix = "shelf/"

// NewSegment returns an empty segment, with a bucket of its own.
func NewSegment(span ring.Span) Segment {
	return Segment{Span: span, Bucket: fmt.Sprintf("%s%016x", SegmentBucketPrefix, rand.Uint64())}
}

// WholeRing is the span that contains every identifier.
var WholeRing ring.Span

// SplitSegments divides segments into the parts that are inside a span, and the rest. The span
// must start where one of the segments does.
func SplitSegments(list []Segment, span ring.Span) (inside, rest []Segment) {
	for _, s := range list {
		switch {
		case s.Span.Surrounds(span.End):
			inside = append(inside, Segment{ring.Span{Start: s.Span.Start, End: span.End}, s.Bucket})
			rest = append(rest, Segment{ring.Span{Start: span.End, End: s.Span.End}, s.Bucket})
		case span.Contains(s.Span.End):
			inside = append(inside, s)
		default:
			rest = append(rest, s)
		}
	}
	return inside, rest
}

// RowStore is one replica's rows. Changes are kept in memory, over what is on disk, until the
// replica flushes them.
type RowStore struct {
	DB *disk.DB
	// Segments do not overlap.
	Segments []Segment
	// unflushed has the rows that have changed since the last flush. A row may have changed in two
	// buckets, if its identifier was split off and is being handed back.
	unflushed map[rowAddress]pendingValue
	// Discarded has the segments that have been given up since the last flush.
	Discarded []Segment
	// OnChange, if it is set, is called with each row that changes.
	OnChange func(RowKey)
}

type rowAddress struct {
	bucket string
	row    RowKey
}

type pendingValue struct {
	id    ring.ID
	value []byte // It is nil if the row is deleted.
}

func (s *RowStore) BucketFor(id ring.ID) (bucket string, held bool) {
	for _, segment := range s.Segments {
		if segment.Span.Contains(id) {
			return segment.Bucket, true
		}
	}
	return "", false
}

// Get returns a row's value, or nil if there is no such row. It fails if no segment covers the
// row's identifier.
func (s *RowStore) Get(k RowKey) ([]byte, error) {
	bucket, held := s.BucketFor(k.RingID())
	if !held {
		return nil, fmt.Errorf("no segment covers %s", k.RingID().Short())
	}
	if p, ok := s.unflushed[rowAddress{bucket, k}]; ok {
		return p.value, nil
	}
	return s.DB.Get(bucket, []byte(k))
}

// Set stores a row, or deletes it if value is empty. A segment must cover the row's
// identifier.
func (s *RowStore) Set(k RowKey, value []byte) {
	if s.unflushed == nil {
		s.unflushed = map[rowAddress]pendingValue{}
	}
	if len(value) == 0 {
		value = nil
	}
	id := k.RingID()
	bucket, held := s.BucketFor(id)
	if !held {
		panic("no segment covers " + id.Short())
	}
	s.unflushed[rowAddress{bucket, k}] = pendingValue{id, value}
	if s.OnChange != nil {
		s.OnChange(k)
	}
}

// RowPage is some rows in order. If More is set, the scan goes on at Next.
type RowPage struct {
	Rows []Row
	Next RowKey
	More bool
}

// MaxPageBytes ends a page early, so that it fits in a message or a log entry.
const MaxPageBytes = 256 << 10

// Scan returns the first rows in [from, to) that belong to a span. It looks at no more than
// limit rows in each bucket, including those of a neighbour that shares the bucket. So a page
// may be empty without being the last.
func (s *RowStore) Scan(span ring.Span, from, to RowKey, limit int) (RowPage, error) {
	found := map[RowKey][]byte{}
	end := to
	for _, segment := range s.Segments {
		if !span.Contains(segment.Span.End) {
			continue
		}
		seen, size := 0, 0
		var damaged error
		err := s.DB.Scan(segment.Bucket, []byte(from), func(key, value []byte) bool {
			k := RowKey(key)
			if k >= end || seen == limit || size > MaxPageBytes {
				end = min(end, k)
				return false
			}
			if damaged = k.Check(); damaged != nil {
				return false
			}
			if seen++; segment.Span.Contains(k.RingID()) {
				found[k] = bytes.Clone(value)
				size += len(key) + len(value)
			}
			return true
		})
		if err := cmp.Or(err, damaged); err != nil {
			return RowPage{}, err
		}
		for at, p := range s.unflushed {
			if at.row >= from && at.bucket == segment.Bucket && segment.Span.Contains(p.id) {
				found[at.row] = p.value
			}
		}
	}
	var rows []Row
	for k, value := range found {
		if k < end && value != nil {
			rows = append(rows, Row{Key: k, Value: value})
		}
	}
	slices.SortFunc(rows, func(a, b Row) int { return cmp.Compare(a.Key, b.Key) })
	size := 0
	for i, row := range rows {
		if i == limit || size > MaxPageBytes {
			rows, end = rows[:i], row.Key
			break
		}
		size += len(row.Key) + len(row.Value)
	}
	return RowPage{Rows: rows, Next: end, More: end < to}, nil
}

// Discard gives up the rows of a span. They go to the trash at the next flush.
func (s *RowStore) Discard(span ring.Span) {
	var gone []Segment
	gone, s.Segments = SplitSegments(s.Segments, span)
	s.Discarded = append(s.Discarded, gone...)
}

// Flush adds the changes to b. Call Flushed once b has been written.
func (s *RowStore) Flush(b *disk.Batch) {
	for at, p := range s.unflushed {
		if p.value == nil {
			b.Delete(at.bucket, []byte(at.row))
		} else {
			b.Put(at.bucket, []byte(at.row), p.value)
		}
	}
	for _, segment := range s.Discarded {
		AddToTrash(b, segment)
	}
}

// Flushed forgets the changes that the last Flush added to a batch.
func (s *RowStore) Flushed() { s.unflushed, s.Discarded = nil, nil }

// PageRows is the usual number of rows in a page of a scan.
const PageRows = 1024
