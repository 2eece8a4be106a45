package rangeindex

import (
	"cmp"
	"fmt"
	"math"
	"strings"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/whole"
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

// whileChecking asks, beside work, whether the index still exists. An absent
// segment is an empty one, so nothing else would notice a drop.
func (o *op) whileChecking(work func(exists func() error) error) error {
	var err error
	checked := make(chan struct{})
	go func() {
		defer close(checked)
		err = o.checkExists(o.ctx)
	}()
	exists := func() error {
		<-checked
		return err
	}
	return cmp.Or(work(exists), exists())
}

func (t *segmentTree) update(o *op, edits []*edit) error {
	const partsAtOnce = 8 * window
	err := o.whileChecking(func(func() error) (err error) {
		var parts []*part
		slots := segment{edits[0].path.number(t.bits, 0), edits[len(edits)-1].path.number(t.bits, 0)}
		t.descend(slots, func(s segment) bool {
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
		if err != nil {
			return err
		}
		return o.write(parts, t.noteStripped)
	})
	if o.dropped.Load() && o.wrote.Load() {
		_ = purge(o.ctx, o.store, o.prefix) // at worst, some objects are left
	}
	return err
}

func (t *segmentTree) scan(o *op, s scan, yield func([]entry) error) error {
	// cells reads a segment, or what stands for it, for the paths in clip.
	var cells func(segment, span) []cell
	halves := func(s segment, clip span) (found []cell) {
		for child := range t.children(s) {
			if child.meets(t.slots(clip)) {
				found = append(found, cells(child, clip)...)
			}
		}
		return found
	}
	cells = func(seg segment, clip span) []cell {
		if t.knownStripped(seg) {
			return halves(seg, clip)
		}
		p := t.trie(seg).reading(s.region, clip)
		if !s.region.touches(p.top) {
			return nil
		}
		return []cell{p.cell(p.top)}
	}
	w := &walk{op: o, scan: s, unstrip: func(p *part) []cell {
		t.noteStripped(p.trie)
		return halves(segment{p.top.number(t.bits, 0), p.top.number(t.bits, 1)}, p.clip)
	}}

	var start []cell
	for _, clip := range s.region.spans(t.bits) {
		// Segments much finer than the bounds would save few items for many gets.
		grain := t.root.to >> max(clip.lo.n, clip.hi.n)
		for _, seg := range t.cover(t.relax(t.slots(clip), grain, s.aor), grain) {
			start = append(start, cells(seg, clip)...)
		}
	}
	var g gleaner
	defer g.tidy(o)
	return o.whileChecking(func(exists func() error) error {
		return w.run(start, func(v visit) error {
			if err := exists(); err != nil {
				return err
			}
			return yield(g.take(o, v))
		})
	})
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
