package rangeindex

import (
	"fmt"
	"iter"
	"math"
)

// segment is a range of slots, inclusive. An item's slot is the number made of the first
// Spec.Bits bits of its path.
type segment struct{ from, to uint64 }

// isAtom reports whether the segment is a single slot, and so has no children.
func (s segment) isAtom() bool { return s.from == s.to }

func (s segment) meets(o segment) bool { return s.from <= o.to && o.from <= s.to }

// name returns the prefix of the names of the segment's nodes.
func (s segment) name() string { return fmt.Sprintf("%x-%x/", s.from, s.to) }

// segmentLayout is the arithmetic of the DAST paper's arbitrary segment tree. With a fanout of
// two and every level stored, it is the tree of a DST.
type segmentLayout struct {
	root   segment
	fanout uint64
	// level is the first level that is stored, where the root's is 1. Atoms are stored on any
	// level.
	level int
}

// children yields the parts of s: at most fanout segments of equal length, except that the
// last may be shorter.
func (a segmentLayout) children(s segment) iter.Seq[segment] {
	length := (s.to - s.from) / a.fanout
	return func(yield func(segment) bool) {
		for from, more := s.from, !s.isAtom(); more; from += length + 1 {
			child := segment{from, from + min(length, s.to-from)}
			more = yield(child) && child.to < s.to
		}
	}
}

// descend calls visit on the stored segments that meet want, in preorder. It goes below a
// segment only if visit returns true.
func (a segmentLayout) descend(want segment, visit func(segment) bool) {
	var below func(s segment, level int)
	below = func(s segment, level int) {
		if s.meets(want) && (level < a.level && !s.isAtom() || visit(s)) {
			for child := range a.children(s) {
				below(child, level+1)
			}
		}
	}
	below(a.root, 1)
}

// cover returns the fewest stored segments that make up want, in order. A segment whose ends
// are no more than grain apart is taken whole, even if it extends past want.
func (a segmentLayout) cover(want segment, grain uint64) (cover []segment) {
	a.descend(want, func(s segment) bool {
		whole := want.from <= s.from && s.to <= want.to || s.to-s.from <= grain
		if whole {
			cover = append(cover, s)
		}
		return !whole
	})
	return cover
}

// widen returns the range around want that has the smallest cover, among those of which want
// is at least the share aor. It only tries moving each end to the end of a segment that
// contains it, since no other move can shrink the cover.
func (a segmentLayout) widen(want segment, grain uint64, aor float64) segment {
	if aor == 0 || aor == 1 {
		return want
	}
	// A share such as 0.8 is a little off as a float, and should still allow 8 of 10.
	const rounding = 1 + 1e-12
	slack := (float64(want.to-want.from) + 1) * (1/aor - 1) * rounding
	ends := func(slot uint64, end func(segment) uint64) (ends []uint64) {
		a.descend(segment{slot, slot}, func(s segment) bool {
			if e := end(s); float64(max(e, slot)-min(e, slot)) <= slack && (ends == nil || e != ends[len(ends)-1]) {
				ends = append(ends, e)
			}
			return true
		})
		return ends
	}
	best, fewest, least := want, math.MaxInt, uint64(0)
	tos := ends(want.to, func(s segment) uint64 { return s.to })
	for _, from := range ends(want.from, func(s segment) uint64 { return s.from }) {
		for _, to := range tos {
			if waste := want.from - from + to - want.to; float64(waste) <= slack {
				if count := len(a.cover(segment{from, to}, grain)); count < fewest || count == fewest && waste < least {
					best, fewest, least = segment{from, to}, count, waste
				}
			}
		}
	}
	return best
}
