package disk

import (
	"bytes"
	"encoding/binary"
	"slices"
	"sort"
)

// tallyPrefix and a bucket's name are the key of its tally in journalBucket.
const tallyPrefix = "tally/"

// tally summarizes the rows that a bucket should have. It is written in the same transaction
// as the rows. It reveals what their own checksums cannot: a row that has vanished, or a leaf
// that has reverted to an older version.
type tally struct {
	// rows is the number of rows, and sum the sum of their checksums.
	rows, sum uint64
	gaps      gaps
}

func (t *tally) add(sum uint32)    { t.rows, t.sum = t.rows+1, t.sum+uint64(sum) }
func (t *tally) remove(sum uint32) { t.rows, t.sum = t.rows-1, t.sum-uint64(sum) }

// gap is a range of keys in which rows may have been lost. A row that is present in a gap is
// valid, but a key that is not present cannot be said to be absent.
type gap struct {
	// The range includes from, and excludes to. An empty to is past every key.
	from, to []byte
	// found is the id of the file's latest transaction when the damage was found.
	found uint64
}

// before reports whether a key comes before a limit, which is past every key if it is empty.
func before(key, limit []byte) bool { return len(limit) == 0 || bytes.Compare(key, limit) < 0 }

// gaps is a list of gaps that are in order and do not overlap.
type gaps []gap

// within returns the slice bounds of the gaps that intersect the range from from up to to.
func (g gaps) within(from, to []byte) (start, end int) {
	start = sort.Search(len(g), func(i int) bool { return before(from, g[i].to) })
	return start, start + sort.Search(len(g)-start, func(i int) bool { return !before(g[start+i].from, to) })
}

// overlap reports whether a range intersects a gap that was found in the transaction since or
// later.
func (g gaps) overlap(from, to []byte, since uint64) bool {
	start, end := g.within(from, to)
	return slices.ContainsFunc(g[start:end], func(g gap) bool { return g.found >= since })
}

// replace removes a range from the gaps, splitting any that it partly covers, and inserts with
// in its place. It modifies g.
func (g gaps) replace(from, to []byte, with ...gap) gaps {
	start, end := g.within(from, to)
	if start < end {
		if first := g[start]; bytes.Compare(first.from, from) < 0 {
			with = slices.Insert(with, 0, gap{first.from, from, first.found})
		}
		if last := g[end-1]; len(to) > 0 && before(to, last.to) {
			with = append(with, gap{to, last.to, last.found})
		}
	}
	return slices.Replace(g, start, end, with...)
}

func (t tally) encode() []byte {
	b := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, t.rows), t.sum)
	for _, g := range t.gaps {
		b = appendField(appendField(binary.BigEndian.AppendUint64(b, g.found), g.from), g.to)
	}
	return b
}

func decodeTally(b []byte) (t tally, ok bool) {
	if len(b) < 16 {
		return t, false
	}
	t.rows, t.sum, b = binary.BigEndian.Uint64(b), binary.BigEndian.Uint64(b[8:]), bytes.Clone(b[16:])
	for len(b) > 8 {
		g := gap{found: binary.BigEndian.Uint64(b)}
		if g.from, b, ok = cutField(b[8:]); ok {
			g.to, b, ok = cutField(b)
		}
		if !ok {
			return t, false
		}
		t.gaps = append(t.gaps, g)
	}
	return t, len(b) == 0
}
