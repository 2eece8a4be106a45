package rangeindex

import (
	"github.com/michord/michord"
	"github.com/michord/michord/internal/sphere"
)

// region is the set of paths that a query asks for.
type region interface {
	// touches is false only where nothing under l is in the region.
	touches(l label) bool
	holds(e *entry) bool
	// cover is a few subtrees, in order, that contain the region and are about its size.
	cover() []label
	// spans contain the region, in order, and waste little. Their bounds have no
	// more than depth bits, unless the region is itself a span.
	spans(depth int) []span
}

// span is the range of paths from the first under lo to the last under hi. An empty label
// leaves that end open.
type span struct{ lo, hi label }

func (s span) touches(l label) bool {
	return compareSubtrees(l, s.lo) >= 0 && compareSubtrees(l, s.hi) <= 0
}
func (s span) holds(e *entry) bool { return s.touches(e.path) }
func (s span) spans(int) []span    { return []span{s} }

// cover returns two subtrees if the span straddles a boundary of the trie, so that the search
// for a small span does not start near the root.
func (s span) cover() []label {
	fork := commonLen(s.lo, s.hi)
	if fork == min(s.lo.n, s.hi.n) {
		return []label{s.lo.prefix(fork)}
	}
	tightest := func(end label, inward int) label {
		n := fork + 1
		for n < end.n && end.bit(n) == inward {
			n++
		}
		return end.prefix(n)
	}
	return []label{tightest(s.lo, 1), tightest(s.hi, 0)}
}

// area is a region of locations: a box or a circle.
type area struct{ outline }

// outline is the part of a region that depends on an area's form.
type outline interface {
	touches(l label) bool
	holds(e *entry) bool
}

func (a area) cover() []label {
	// A small box on a crossing of boundaries touches four cells.
	const corners = 4
	return a.cells(corners, 2*axisBits)
}

func (a area) spans(depth int) (spans []span) {
	const fineness = 32
	for i, cell := range a.cells(fineness, min(depth, 2*axisBits)) {
		if i > 0 {
			last := &spans[len(spans)-1]
			if next, _ := last.hi.adjacent(1); next.resize(cell.n, 0) == cell {
				last.hi = cell
				continue
			}
		}
		spans = append(spans, span{cell, cell})
	}
	return spans
}

// cells returns the subtrees that the area touches, on the deepest level where there are at
// most limit of them. It goes no deeper than depth.
func (a area) cells(limit, depth int) []label {
	cells := []label{{}}
	for range depth {
		var finer []label
		for _, cell := range cells {
			finer = append(finer, touchedChildren(cell, a.touches)...)
		}
		if len(finer) > limit {
			break
		}
		cells = finer
	}
	return cells
}

func touchedChildren(l label, touches func(label) bool) (children []label) {
	for bit := range 2 {
		if child := l.child(bit); touches(child) {
			children = append(children, child)
		}
	}
	return children
}

// Box is the locations between two latitudes and two longitudes, edges included. If West is
// greater than East, it crosses the antimeridian.
type Box struct {
	South float64 `json:"south"`
	West  float64 `json:"west"`
	North float64 `json:"north"`
	East  float64 `json:"east"`
}

// Contains reports whether p is in the box.
func (b Box) Contains(p michord.Location) bool {
	if p.Lat < b.South || p.Lat > b.North {
		return false
	}
	if b.West > b.East {
		return p.Lon >= b.West || p.Lon <= b.East
	}
	return p.Lon >= b.West && p.Lon <= b.East
}

func (b Box) check() error {
	switch {
	case !sphere.Valid(michord.Location{Lat: b.South, Lon: b.West}) || !sphere.Valid(michord.Location{Lat: b.North, Lon: b.East}):
		return michord.ErrInvalid.Errorf("%g,%g,%g,%g is not a box: give south, west, north and east, with latitudes of -90 to 90 and longitudes of -180 to 180", b.South, b.West, b.North, b.East)
	case b.South > b.North:
		return michord.ErrInvalid.Errorf("the box's south, %g, is above its north, %g: give south, west, north and east", b.South, b.North)
	}
	return nil
}

// boxOutline is a box with its rectangles on the grid. There are two if it crosses the
// antimeridian.
type boxOutline struct {
	Box
	curve curve
	rects []rect
}

func (s keySpace) box(b Box) area {
	between := func(west, east float64) rect {
		return rect{s.point(michord.Location{Lat: b.South, Lon: west}), s.point(michord.Location{Lat: b.North, Lon: east})}
	}
	rects := []rect{between(b.West, b.East)}
	if b.West > b.East {
		rects = []rect{between(b.West, 180), between(-180, b.East)}
	}
	return area{boxOutline{b, s.curve, rects}}
}

func (b boxOutline) holds(e *entry) bool { return b.Contains(e.Key.location) }

func (b boxOutline) touches(l label) bool {
	cell := b.curve.cell(l)
	return cell.meets(b.rects[0]) || cell.meets(b.rects[len(b.rects)-1])
}

// circle is the locations within a distance of a centre. A nearest-neighbour query shrinks it
// during the scan.
type circle struct {
	space  *keySpace
	centre michord.Location
	metres float64
}

func (c *circle) holds(e *entry) bool { return sphere.Metres(c.centre, e.Key.location) <= c.metres }

func (c *circle) touches(l label) bool {
	// The haversine formula is off by decimetres near the antipode, so allow for rounding.
	const rounding = 1e-7
	southWest, northEast := c.space.corners(l)
	return sphere.MetresToBox(c.centre, southWest, northEast) <= c.metres*(1+rounding)+rounding
}
