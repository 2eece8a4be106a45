package pointers

import (
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/michord/michord/internal/ring"
)

// anyShelves draws adjacent shelves, some of which share a bucket, and the
// places at which they start and end. They may go all the way round.
func anyShelves(t *rapid.T) (list []shelf, bounds []byte) {
	bounds = rapid.SliceOfNDistinct(rapid.Byte(), 1, 5, rapid.ID).Draw(t, "bounds")
	slices.Sort(bounds)
	first := rapid.IntRange(0, len(bounds)-1).Draw(t, "first")
	bounds = slices.Concat(bounds[first:], bounds[:first])
	if len(bounds) == 1 || rapid.Bool().Draw(t, "whole") {
		bounds = append(bounds, bounds[0])
	}
	buckets := []string{freshShelf(wholeRing).Bucket, freshShelf(wholeRing).Bucket}
	for i := range bounds[1:] {
		list = append(list, shelf{span(bounds[i], bounds[i+1]), rapid.SampledFrom(buckets).Draw(t, "bucket")})
	}
	return list, bounds
}

func bucketsAt(list []shelf, place ring.ID) (buckets []string) {
	for _, s := range list {
		if s.Span.Contains(place) {
			buckets = append(buckets, s.Bucket)
		}
	}
	return buckets
}

func TestCutGivesEachPlaceToOneSide(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		list, bounds := anyShelves(t)
		of := span(rapid.SampledFrom(bounds).Draw(t, "start"), rapid.Byte().Draw(t, "end"))
		if of.Start == of.End {
			t.Skip()
		}
		inside, rest := cut(list, of)
		for b := range 256 {
			place, with, without := at(byte(b)), rest, inside
			if of.Contains(place) {
				with, without = inside, rest
			}
			if !slices.Equal(bucketsAt(with, place), bucketsAt(list, place)) || bucketsAt(without, place) != nil {
				t.Fatalf("%v was cut into %v and %v, which misplaces %s", list, inside, rest, place.Short())
			}
		}
	})
}

func TestScanFindsWhatAMapHolds(t *testing.T) {
	db := openDB(t)
	anyRow := rapid.Custom(func(t *rapid.T) row {
		key, when := rapid.StringMatching("[a-d]{1,2}").Draw(t, "key"), rapid.Int64Range(0, 2).Draw(t, "time")
		return rapid.SampledFrom([]row{pointerRow(key), expiryRow(when, key), receiptRow(when, [16]byte{}, key)}).Draw(t, "row")
	})
	rapid.Check(t, func(t *rapid.T) {
		list, bounds := anyShelves(t)
		s, model := shelves{db: db, list: list}, map[row][]byte{}
		for range rapid.IntRange(0, 80).Draw(t, "changes") {
			r := anyRow.Draw(t, "row")
			if bucketsAt(list, r.place()) == nil {
				continue
			}
			model[r] = make([]byte, rapid.SampledFrom([]int{0, 0, 1, 2, 3, 4, maxPageBytes / 3}).Draw(t, "size"))
			if s.set(r, model[r]); rapid.IntRange(0, 19).Draw(t, "flush") == 19 {
				flush(t, &s)
			}
		}
		// The shelves that are left out play a neighbour that shares their buckets.
		of := span(bounds[0], rapid.SampledFrom(bounds[1:]).Draw(t, "end"))
		from := rapid.OneOf(rapid.Just(row("")), anyRow).Draw(t, "from")
		to := rapid.OneOf(rapid.Just(row("").beyond()), anyRow).Draw(t, "to")
		limit := rapid.IntRange(1, 8).Draw(t, "limit")

		var got []row
		for p := (page{next: from, more: true}); p.more; {
			next, err := s.scan(of, p.next, to, limit)
			if check(t, err); len(next.cells) > limit || next.more && next.next <= p.next {
				t.Fatalf("the page from %q has %d rows, and goes on at %q", p.next, len(next.cells), next.next)
			}
			p = next
			for _, c := range p.cells {
				if got = append(got, c.Row); len(c.Value) != len(model[c.Row]) {
					t.Fatalf("%q has %d bytes, want %d", c.Row, len(c.Value), len(model[c.Row]))
				}
			}
		}
		want := slices.DeleteFunc(slices.Sorted(maps.Keys(model)), func(r row) bool {
			return len(model[r]) == 0 || r < from || r >= to || !of.Contains(r.place())
		})
		if !slices.Equal(got, want) {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}

func TestSweepSparesANeighbourInTheSameBucket(t *testing.T) {
	s := shelves{db: openDB(t), list: []shelf{freshShelf(wholeRing)}}
	whole, kept := s, 0
	for i := range 3 * sweepBatch {
		r := pointerRow(string(rune('a' + i)))
		if s.set(r, []byte{1}); span(100, 0).Contains(r.place()) {
			kept++
		}
	}
	s.discard(span(0, 100))
	flush(t, &s)
	if left := rowsOf(t, &whole, wholeRing, pageRows); len(left) != kept || len(rowsOf(t, &s, wholeRing, pageRows)) != kept {
		t.Fatalf("%d rows are left, want the neighbour's %d", len(left), kept)
	}
	s.discard(span(100, 0))
	flush(t, &s)
	if buckets, err := s.db.Buckets("shelf/"); err != nil || len(buckets) > 0 {
		t.Errorf("with both given up, there remain %v, %v", buckets, err)
	}
}
