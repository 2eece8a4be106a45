package rangeindex

import (
	"fmt"
	"iter"
	"math"
	"slices"
	"strings"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/bodyio/whole"
)

// segmentTree is a DAST or a DST. An item is in every stored segment that contains its slot,
// so a query gets only the few segments that make up its range, all at once.
//
// Each segment is a trie of its own, and nothing makes a write atomic across them. A query
// reads each slot from exactly one segment, so it still sees no item twice.
type segmentTree struct {
	segmentLayout
	bits int
	// strips is set for a DST, whose overflowing segments give up their items.
	strips bool
	// stripped caches the names of segments that were seen stripped. A segment stays stripped for
	// good, so the cache cannot go stale. It is nil for a DAST, and under Options.NoHints.
	stripped *lru.Cache[string, struct{}]
}

func newSegmentTree(spec Spec, options Options) *segmentTree {
	const maxStripped = 1 << 16
	root := segment{0, math.MaxUint64 >> (64 - spec.Bits)}
	if spec.Kind == DAST {
		return &segmentTree{segmentLayout: segmentLayout{root, uint64(spec.Fanout), spec.Level}, bits: spec.Bits}
	}
	t := &segmentTree{segmentLayout: segmentLayout{root, 2, 1}, bits: spec.Bits, strips: true}
	if !options.NoHints {
		t.stripped, _ = lru.New[string, struct{}](maxStripped) // fails only for no size
	}
	return t
}

func (t *segmentTree) span(s segment) span {
	return span{numberLabel(s.from, t.bits), numberLabel(s.to, t.bits)}
}

func (t *segmentTree) trie(s segment) *trie {
	ends := t.span(s)
	top := ends.lo.prefix(commonLen(ends.lo, ends.hi))
	return &trie{name: s.name(), top: top, sparse: true, strips: t.strips && !s.isAtom(), hints: &hints{top: top.n}}
}

func (t *segmentTree) noteStripped(s *trie) {
	if t.stripped != nil {
		t.stripped.Add(s.name, struct{}{})
	}
}

func (t *segmentTree) knownStripped(s segment) bool {
	if t.stripped == nil {
		return false
	}
	_, known := t.stripped.Get(s.name())
	return known
}

// overflows reports whether a DST must strip a segment. This is the paper's load stripping: a
// segment counts the items in each of its halves, and stops keeping items once either count
// passes half a block.
func (s Spec) overflows(entries []entry, l label) bool {
	left := len(entriesUnder(entries, l.child(0)))
	return max(left, len(entries)-left) > (s.Block+1)/2 || !s.fits(entries)
}

func (t *segmentTree) update(o *op, edits []*edit) (err error) {
	const tasksAtOnce = 8 * maxInFlight
	var work []*trieTask
	t.descend(t.slots(span{edits[0].path, edits[len(edits)-1].path}), func(s segment) bool {
		under := editsIn(edits, t.span(s))
		if len(under) == 0 || err != nil {
			return false
		}
		if !t.knownStripped(s) {
			work = append(work, t.trie(s).writing(under))
		}
		if len(work) == tasksAtOnce {
			err, work = o.write(work, t.noteStripped), nil
		}
		return true
	})
	if err == nil {
		err = o.write(work, t.noteStripped)
	}
	return o.checkNotDropped(err)
}

func (t *segmentTree) scan(o *op, s scan, yield func([]entry) error) error {
	cellsOf := func(segments iter.Seq[segment], clip span) (cells []cell) {
		for seg := range segments {
			if p := t.trie(seg).reading(s.region, clip); seg.meets(t.slots(clip)) && s.region.touches(p.top) {
				c := p.cell(p.top)
				if t.knownStripped(seg) {
					c.leaf = &node{state: stripped}
				}
				cells = append(cells, c)
			}
		}
		return cells
	}
	w := &walk{op: o, scan: s, expandStripped: func(p *trieTask) []cell {
		t.noteStripped(p.trie)
		return cellsOf(t.children(t.slots(span{p.top, p.top})), p.clip)
	}}
	var cells []cell
	for _, clip := range s.region.spans(t.bits) {
		// Segments that are much finer than the span's bounds would cost many gets, and exclude
		// few items.
		grain := t.root.to >> max(clip.lo.n, clip.hi.n)
		cells = append(cells, cellsOf(slices.Values(t.cover(t.widen(t.slots(clip), grain, s.aor), grain)), clip)...)
	}
	var g expiryCollector
	defer g.collect(o)
	return o.checkNotDropped(w.run(cells, func(v visit) error { return yield(g.take(o, v)) }))
}

func (t *segmentTree) slots(s span) segment {
	return segment{s.lo.number(t.bits, 0), s.hi.number(t.bits, 1)}
}

func (t *segmentTree) tries(o *op, each func(*trie) error) error {
	var last segment
	first := true
	return whole.List(o.ctx, o.store, o.prefix, func(page []michord.Pointer) error {
		for _, p := range page {
			var s segment
			if _, err := fmt.Sscanf(strings.TrimPrefix(p.Key, o.prefix), "%x-%x/", &s.from, &s.to); err == nil && (first || s != last) {
				if err := each(t.trie(s)); err != nil {
					return err
				}
				last, first = s, false
			}
		}
		return nil
	})
}
