package subscription

import (
	"bytes"
	"math"
	"slices"

	"github.com/michord/michord/ring"
)

// Positions says how far a watch has got in each part of the ring.
type Positions struct {
	// parts cover the ring, and are sorted by their ends. Each starts at the end of the one before.
	parts []part
}

type part struct {
	end      ring.ID
	position int64
}

// NewPositions returns the same position for the whole ring.
func NewPositions(position int64) *Positions { return &Positions{[]part{{position: position}}} }

// find returns the index at which a part that ends at id is, or would be inserted.
func (p *Positions) find(id ring.ID) (index int, exists bool) {
	return slices.BinarySearchFunc(p.parts, id, func(a part, id ring.ID) int { return bytes.Compare(a.end[:], id[:]) })
}

// At returns the position of an identifier.
func (p *Positions) At(id ring.ID) int64 {
	i, _ := p.find(id)
	return p.parts[i%len(p.parts)].position
}

// each visits the parts that make up a span, after dividing those that straddle its bounds.
func (p *Positions) each(span ring.Span, visit func(*part)) {
	for _, bound := range []ring.ID{span.Start, span.End} {
		if i, exists := p.find(bound); !exists {
			p.parts = slices.Insert(p.parts, i, part{bound, p.At(bound)})
		}
	}
	first, _ := p.find(span.Start)
	for i := first + 1; ; i++ {
		current := &p.parts[i%len(p.parts)]
		if visit(current); current.end == span.End {
			return
		}
	}
}

// Advance raises the position of a span, wherever it is lower.
func (p *Positions) Advance(span ring.Span, position int64) {
	p.each(span, func(a *part) { a.position = max(a.position, position) })
}

// Rewind lowers the position of a span to the first that any arc has.
func (p *Positions) Rewind(span ring.Span) {
	p.each(span, func(a *part) { a.position = 1 })
}

// Lowest returns the lowest position in a span.
func (p *Positions) Lowest(span ring.Span) int64 {
	lowest := int64(math.MaxInt64)
	p.each(span, func(a *part) { lowest = min(lowest, a.position) })
	return lowest
}

// Compact merges neighbouring parts that have the same position, so that the bounds of former
// arcs do not pile up.
func (p *Positions) Compact() {
	slices.Reverse(p.parts) // Of each run, the last part is the one to keep.
	p.parts = slices.CompactFunc(p.parts, func(a, b part) bool { return a.position == b.position })
	slices.Reverse(p.parts)
}

// Overlap reports whether two spans have an identifier in common.
func Overlap(a, b ring.Span) bool { return a.Contains(b.End) || b.Contains(a.End) }
