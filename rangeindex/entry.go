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

// entry is an item with its path and its expiry, as a node holds it.
type entry struct {
	Item
	path label
	// expires is in Unix milliseconds, or zero for never.
	expires int64
}

// compareEntries orders entries by path, and returns zero for two versions of one item. The
// other fields only matter where the hashes in two paths collide.
func compareEntries(a, b *entry) int {
	if c := strings.Compare(a.path.bits, b.path.bits); c != 0 {
		return c
	}
	return cmp.Or(strings.Compare(a.ID, b.ID), cmp.Compare(a.Key.location.Lat, b.Key.location.Lat), cmp.Compare(a.Key.location.Lon, b.Key.location.Lon))
}

func (e *entry) expired(now time.Time) bool { return e.expires != 0 && e.expires <= now.UnixMilli() }

// size estimates the bytes that the entry takes in a node.
func (e *entry) size() int { return 32 + len(e.ID) + len(e.Key.text) + len(e.Value) }

func sizeOf(entries []entry) (size int) {
	for i := range entries {
		size += entries[i].size()
	}
	return size
}

// bounds returns the range of indexes, among count sorted paths, of those that lie in a span.
func bounds(count int, path func(int) label, s span) (from, to int) {
	from = sort.Search(count, func(i int) bool { return compareSubtrees(path(i), s.lo) >= 0 })
	return from, from + sort.Search(count-from, func(i int) bool { return compareSubtrees(path(from+i), s.hi) > 0 })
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
	// found is set once the item has been seen in the index. It is atomic because a DAST or a DST
	// applies one edit to several segments at once.
	found atomic.Bool
}

func (x *Index) entry(it Item) entry { return entry{Item: it, path: x.space.path(it)} }

// addition returns the edit that adds an entry, whose time to live starts now.
func (x *Index) addition(e entry) *edit {
	if x.spec.TTL > 0 {
		e.expires = time.Now().Add(x.spec.TTL).UnixMilli()
	}
	return &edit{entry: e}
}

// edits validates a change and returns its edits, sorted. Of several edits of one item, only
// the last is kept.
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

// applyEdits returns a copy of entries with the edits made and the expired entries left out,
// and reports whether that differs from entries. Both lists must be sorted.
func applyEdits(entries []entry, edits []*edit, now time.Time) (result []entry, changed bool) {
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
			// A delayed add must not shorten the life that a later one gave.
			added.expires = max(old.expires, e.expires)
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
