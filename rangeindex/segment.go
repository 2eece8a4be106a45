package rangeindex

import (
	"fmt"
	"iter"
	"math"
)

// segment is the slots from one to another, inclusive. An item's slot is the first
// bits of its path.
type segment struct{ from, to uint64 }

func (s segment) atom() bool { return s.from == s.to }

func (s segment) meets(o segment) bool { return s.from <= o.to && o.from <= s.to }

// name begins the names of a segment's nodes.
func (s segment) name() string { return fmt.Sprintf("%x-%x/", s.from, s.to) }

// ast is the arbitrary segment tree of the DAST paper. With a fanout of two and
// every level stored, it is the tree of a DST.
type ast struct {
	root   segment
	fanout uint64
	// level is the first that is stored, where the root's is 1. Atoms always are.
	level int
}

// children has at most fanout equal segments, of which the last may be shorter.
func (a ast) children(s segment) iter.Seq[segment] {
	length := (s.to - s.from) / a.fanout
	return func(yield func(segment) bool) {
		for from, more := s.from, !s.atom(); more; from += length + 1 {
			child := segment{from, from + min(length, s.to-from)}
			more = yield(child) && child.to < s.to
		}
	}
}

// descend calls visit on the stored segments that meet want, from the top and in
// order, and goes on below each for which it returns true.
func (a ast) descend(want segment, visit func(segment) bool) {
	var below func(s segment, level int)
	below = func(s segment, level int) {
		if s.meets(want) && (level < a.level && !s.atom() || visit(s)) {
			for child := range a.children(s) {
				below(child, level+1)
			}
		}
	}
	below(a.root, 1)
}

// cover is the fewest stored segments that make up want, in order. One whose ends
// are no more than grain apart is taken whole, even if it sticks out.
func (a ast) cover(want segment, grain uint64) (cover []segment) {
	a.descend(want, func(s segment) bool {
		whole := want.from <= s.from && s.to <= want.to || s.to-s.from <= grain
		if whole {
			cover = append(cover, s)
		}
		return !whole
	})
	return cover
}

// relax widens want so that it has the smallest cover, and is still at least the
// share aor of that. Each end can only gain by moving to the end of a segment over it.
func (a ast) relax(want segment, grain uint64, aor float64) segment {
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
