package state_test

import (
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/pointers/internal/statetest"
	"github.com/michord/michord/ring"
)

// anySegments draws adjacent segments, some of which share a bucket, and the
// identifiers at which they start and end. They may go all the way round.
func anySegments(t *rapid.T) (list []state.Segment, bounds []byte) {
	bounds = rapid.SliceOfNDistinct(rapid.Byte(), 1, 5, rapid.ID).Draw(t, "bounds")
	slices.Sort(bounds)
	first := rapid.IntRange(0, len(bounds)-1).Draw(t, "first")
	bounds = slices.Concat(bounds[first:], bounds[:first])
	if len(bounds) == 1 || rapid.Bool().Draw(t, "whole") {
		bounds = append(bounds, bounds[0])
	}
	buckets := []string{state.NewSegment(state.WholeRing).Bucket, state.NewSegment(state.WholeRing).Bucket}
	for i := range bounds[1:] {
		list = append(list, state.Segment{Span: statetest.NewSpan(bounds[i], bounds[i+1]), Bucket: rapid.SampledFrom(buckets).Draw(t, "bucket")})
	}
	return list, bounds
}

func bucketsAt(list []state.Segment, id ring.ID) (buckets []string) {
	for _, s := range list {
		if s.Span.Contains(id) {
			buckets = append(buckets, s.Bucket)
		}
	}
	return buckets
}

func TestCutGivesEachIdentifierToOneSide(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		list, bounds := anySegments(t)
		of := statetest.NewSpan(rapid.SampledFrom(bounds).Draw(t, "start"), rapid.Byte().Draw(t, "end"))
		if of.Start == of.End {
			t.Skip()
		}
		inside, rest := state.SplitSegments(list, of)
		for b := range 256 {
			id, with, without := statetest.IDAt(byte(b)), rest, inside
			if of.Contains(id) {
				with, without = inside, rest
			}
			if !slices.Equal(bucketsAt(with, id), bucketsAt(list, id)) || bucketsAt(without, id) != nil {
				t.Fatalf("%v was cut into %v and %v, which misplaces %s", list, inside, rest, id.Short())
			}
		}
	})
}

func TestScanFindsWhatAMapHolds(t *testing.T) {
	db := statetest.OpenDB(t)
	anyRow := rapid.Custom(func(t *rapid.T) state.RowKey {
		key, when := rapid.StringMatching("[a-d]{1,2}").Draw(t, "key"), rapid.Int64Range(0, 2).Draw(t, "time")
		return rapid.SampledFrom([]state.RowKey{state.PointerRow(key), state.ExpiryRow(when, key), state.ReceiptRow(when, [16]byte{}, key)}).Draw(t, "row")
	})
	rapid.Check(t, func(t *rapid.T) {
		list, bounds := anySegments(t)
		s, model := state.RowStore{DB: db, Segments: list}, map[state.RowKey][]byte{}
		for range rapid.IntRange(0, 80).Draw(t, "changes") {
			k := anyRow.Draw(t, "row")
			if bucketsAt(list, k.RingID()) == nil {
				continue
			}
			model[k] = make([]byte, rapid.SampledFrom([]int{0, 0, 1, 2, 3, 4, state.MaxPageBytes / 3}).Draw(t, "size"))
			if s.Set(k, model[k]); rapid.IntRange(0, 19).Draw(t, "flush") == 19 {
				statetest.FlushRows(t, &s)
			}
		}
		// The segments that are left out play a neighbour that shares their buckets.
		of := statetest.NewSpan(bounds[0], rapid.SampledFrom(bounds[1:]).Draw(t, "end"))
		from := rapid.OneOf(rapid.Just(state.RowKey("")), anyRow).Draw(t, "from")
		to := rapid.OneOf(rapid.Just(state.RowKey("").PrefixEnd()), anyRow).Draw(t, "to")
		limit := rapid.IntRange(1, 8).Draw(t, "limit")

		var got []state.RowKey
		for p := (state.RowPage{Next: from, More: true}); p.More; {
			next, err := s.Scan(of, p.Next, to, limit)
			if statetest.NoError(t, err); len(next.Rows) > limit || next.More && next.Next <= p.Next {
				t.Fatalf("the page from %q has %d rows, and goes on at %q", p.Next, len(next.Rows), next.Next)
			}
			p = next
			for _, row := range p.Rows {
				if got = append(got, row.Key); len(row.Value) != len(model[row.Key]) {
					t.Fatalf("%q has %d bytes, want %d", row.Key, len(row.Value), len(model[row.Key]))
				}
			}
		}
		want := slices.DeleteFunc(slices.Sorted(maps.Keys(model)), func(k state.RowKey) bool {
			return len(model[k]) == 0 || k < from || k >= to || !of.Contains(k.RingID())
		})
		if !slices.Equal(got, want) {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}

func TestDeletionSparesANeighbourInTheSameBucket(t *testing.T) {
	s := state.RowStore{DB: statetest.OpenDB(t), Segments: []state.Segment{state.NewSegment(state.WholeRing)}}
	whole, kept := s, 0
	for i := range 3 * state.DeleteBatchRows {
		k := state.PointerRow(string(rune('a' + i)))
		if s.Set(k, []byte{1}); statetest.NewSpan(100, 0).Contains(k.RingID()) {
			kept++
		}
	}
	s.Discard(statetest.NewSpan(0, 100))
	statetest.FlushRows(t, &s)
	if left := statetest.RowsOf(t, &whole, state.WholeRing, state.PageRows); len(left) != kept || len(statetest.RowsOf(t, &s, state.WholeRing, state.PageRows)) != kept {
		t.Fatalf("%d rows are left, want the neighbour's %d", len(left), kept)
	}
	s.Discard(statetest.NewSpan(100, 0))
	statetest.FlushRows(t, &s)
	if buckets, err := s.DB.Buckets("shelf/"); err != nil || len(buckets) > 0 {
		t.Errorf("with both given up, there remain %v, %v", buckets, err)
	}
}
