package rangeindex

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"math"
	"slices"
	"strings"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/bodyio/whole"
)

// segmentTree is a DAST or a DST. An item is in every stored segment over its slot,
// so a query gets only the few that make up its range, all at once.
type segmentTree struct {
	ast
	bits   int
	strips bool
	// stripped has the names of segments that were seen stripped, which is for good.
	// It is nil where each operation starts afresh.
	stripped *lru.Cache[string, struct{}]
}

func newSegmentTree(spec Spec, options Options) *segmentTree {
	const maxStripped = 1 << 16
	root := segment{0, math.MaxUint64 >> (64 - spec.Bits)}
	if spec.Kind == DAST {
		return &segmentTree{ast: ast{root, uint64(spec.Fanout), spec.Level}, bits: spec.Bits}
	}
	t := &segmentTree{ast: ast{root, 2, 1}, bits: spec.Bits, strips: true}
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
	top := ends.lo.prefix(common(ends.lo, ends.hi))
	return &trie{name: s.name(), top: top, sparse: true, strips: t.strips && !s.atom(), hints: &hints{top: top.n}}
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

// overflows is the DST's load stripping: a segment counts the items of each half,
// and stops keeping them once either count passes its share of a block.
func (s Spec) overflows(entries []entry, l label) bool {
	left := len(entriesUnder(entries, l.child(0)))
	return max(left, len(entries)-left) > (s.Block+1)/2 || !s.fits(entries)
}

// confirm makes sure, once work has ended with err, that no segment that it took for
// empty was absent because of a drop.
func (o *op) confirm(err error) error {
	if !o.presumed.Load() || err != nil && !errors.Is(err, errEnough) {
		return err
	}
	err = cmp.Or(o.checkExists(o.ctx), err)
	if o.dropped.Load() && o.wrote.Load() {
		_ = purge(o.ctx, o.store, o.prefix) // at worst, some objects are left
	}
	return err
}

func (t *segmentTree) update(o *op, edits []*edit) (err error) {
	const partsAtOnce = 8 * window
	var parts []*part
	t.descend(t.slots(span{edits[0].path, edits[len(edits)-1].path}), func(s segment) bool {
		under := editsIn(edits, t.span(s))
		if len(under) == 0 || err != nil {
			return false
		}
		if !t.knownStripped(s) {
			parts = append(parts, t.trie(s).writing(under))
		}
		if len(parts) == partsAtOnce {
			err, parts = o.write(parts, t.noteStripped), nil
		}
		return true
	})
	if err == nil {
		err = o.write(parts, t.noteStripped)
	}
	return o.confirm(err)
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
	w := &walk{op: o, scan: s, unstrip: func(p *part) []cell {
		t.noteStripped(p.trie)
		return cellsOf(t.children(t.slots(span{p.top, p.top})), p.clip)
	}}
	var cells []cell
	for _, clip := range s.region.spans(t.bits) {
		// Segments much finer than the bounds would save few items for many gets.
		grain := t.root.to >> max(clip.lo.n, clip.hi.n)
		cells = append(cells, cellsOf(slices.Values(t.cover(t.relax(t.slots(clip), grain, s.aor), grain)), clip)...)
	}
	var g gleaner
	defer g.tidy(o)
	return o.confirm(w.run(cells, func(v visit) error { return yield(g.take(o, v)) }))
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
