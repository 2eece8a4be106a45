package rangeindex

import (
	"bytes"
	"cmp"
	"slices"
	"sort"
	"strings"
	"sync/atomic"
	"time"
)

// entry is an item in its place.
type entry struct {
	Item
	path label
	// expires is in Unix milliseconds, or zero for never.
	expires int64
}

// compareEntries is zero for two versions of one item. Paths alone nearly
// always settle it.
func compareEntries(a, b *entry) int {
	if c := strings.Compare(a.path.bits, b.path.bits); c != 0 {
		return c
	}
	return cmp.Or(strings.Compare(a.ID, b.ID), cmp.Compare(a.Key.place.Lat, b.Key.place.Lat), cmp.Compare(a.Key.place.Lon, b.Key.place.Lon))
}

func (e *entry) expired(now time.Time) bool { return e.expires != 0 && e.expires <= now.UnixMilli() }

// size is about what it takes in a node.
func (e *entry) size() int { return 32 + len(e.ID) + len(e.Key.text) + len(e.Value) }

func sizeOf(entries []entry) (size int) {
	for i := range entries {
		size += entries[i].size()
	}
	return size
}

// bounds finds, among count paths in order, those that lie in a span.
func bounds(count int, path func(int) label, s span) (from, to int) {
	from = sort.Search(count, func(i int) bool { return order(path(i), s.lo) >= 0 })
	return from, from + sort.Search(count-from, func(i int) bool { return order(path(from+i), s.hi) > 0 })
}

func entriesIn(entries []entry, s span) []entry {
	from, to := bounds(len(entries), func(i int) label { return entries[i].path }, s)
	return entries[from:to]
}

func entriesUnder(entries []entry, l label) []entry { return entriesIn(entries, span{l, l}) }

func editsIn(edits []*edit, s span) []*edit {
	from, to := bounds(len(edits), func(i int) label { return edits[i].path }, s)
	return edits[from:to]
}

// edit adds or removes one item.
type edit struct {
	entry
	remove bool
	// found means that the item was seen in the index.
	found atomic.Bool
}

func (x *Index) entry(it Item) entry { return entry{Item: it, path: x.space.path(it)} }

// addition starts the entry's time to live.
func (x *Index) addition(e entry) *edit {
	if x.spec.TTL > 0 {
		e.expires = time.Now().Add(x.spec.TTL).UnixMilli()
	}
	return &edit{entry: e}
}

// edits puts a change in order, with the last word on each item.
func (x *Index) edits(change Change) ([]*edit, error) {
	edits := make([]*edit, 0, len(change.Remove)+len(change.Add))
	for i, it := range slices.Concat(change.Remove, change.Add) {
		if err := x.Check(it); err != nil {
			return nil, err
		}
		e := x.addition(x.entry(it))
		e.remove = i < len(change.Remove)
		edits = append(edits, e)
	}
	slices.Reverse(edits)
	slices.SortStableFunc(edits, func(a, b *edit) int { return compareEntries(&a.entry, &b.entry) })
	return slices.CompactFunc(edits, func(a, b *edit) bool { return compareEntries(&a.entry, &b.entry) == 0 }), nil
}

// edited returns entries with the edits made and the expired left out, and
// whether that is any change.
func edited(entries []entry, edits []*edit, now time.Time) (result []entry, changed bool) {
	result = make([]entry, 0, len(entries)+len(edits))
	keep := func(e *entry) {
		if e.expired(now) {
			changed = true
		} else {
			result = append(result, *e)
		}
	}
	for _, e := range edits {
		for len(entries) > 0 && compareEntries(&entries[0], &e.entry) < 0 {
			keep(&entries[0])
			entries = entries[1:]
		}
		added := e.entry
		if len(entries) > 0 && compareEntries(&entries[0], &e.entry) == 0 {
			old := &entries[0]
			entries = entries[1:]
			if !old.expired(now) {
				e.found.Store(true)
			}
			changed = changed || e.remove || old.expires < e.expires || !bytes.Equal(old.Value, e.Value)
			added.expires = max(old.expires, e.expires) // a slow add must not cut short a later one
		} else {
			changed = changed || !e.remove
		}
		if !e.remove {
			result = append(result, added)
		}
	}
	for i := range entries {
		keep(&entries[i])
	}
	return result, changed
}
