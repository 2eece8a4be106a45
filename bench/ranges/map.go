package ranges

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/michord/michord"
	"github.com/michord/michord/bench/internal/render"
	"github.com/michord/michord/rangeindex"
)

// LeafMap has the leaves of a PHT of places on the Z curve, for drawing as a map.
type LeafMap struct {
	// Source names the user's table, and is empty for generated places.
	Source string `json:"source"`
	Places int    `json:"places"`
	Block  int    `json:"block"`
	// Bounds holds all the places.
	Bounds rangeindex.Box    `json:"bounds"`
	Leaves []rangeindex.Leaf `json:"leaves"`
}

func boundsOf(points []michord.Location) rangeindex.Box {
	b := rangeindex.Box{South: 90, West: 180, North: -90, East: -180}
	for _, p := range points {
		b = rangeindex.Box{South: min(b.South, p.Lat), West: min(b.West, p.Lon), North: max(b.North, p.Lat), East: max(b.East, p.Lon)}
	}
	return b
}

// html draws all the leaves, and then a closer view around the deepest. The result becomes
// part of a template, so it must hold no text from a user.
func (m *LeafMap) html() string {
	const closer = 8
	deepest := slices.MaxFunc(m.Leaves, func(a, b rangeindex.Leaf) int { return len(a.Label) - len(b.Label) })
	all := viewOf(m.Bounds)
	near := viewOf(*deepest.Box)
	near.width = all.width / closer
	return fmt.Sprintf(`<h2>The leaves of a PHT of places</h2>
<figure>%s<figcaption>Each rectangle is one of %s leaves, which hold %s places and up to %d each. A stronger colour is a deeper
leaf, and one with no colour is empty. This redraws the Place Lab paper's figure 4.</figcaption></figure>
<figure>%s<figcaption>The same %d times closer, around the deepest leaf, at depth %d.</figcaption></figure>`,
		m.svg(all, len(deepest.Label)), render.Count(len(m.Leaves)), render.Count(m.Places), m.Block, m.svg(near, len(deepest.Label)), closer, len(deepest.Label))
}

// mapView is a part of the world twice as wide as it is high, in degrees.
type mapView struct {
	centre michord.Location
	width  float64
}

// viewOf returns a view that holds b with a margin. It has a least width, however small b is.
func viewOf(b rangeindex.Box) mapView {
	const margin, least = 1.04, 0.01
	return mapView{
		centre: michord.Location{Lat: (b.South + b.North) / 2, Lon: (b.West + b.East) / 2},
		width:  margin * max(b.East-b.West, 2*(b.North-b.South), least),
	}
}

func (m *LeafMap) svg(v mapView, deepest int) string {
	const width, height, shadedLevels = 900.0, 450.0, 14
	x := func(lon float64) float64 { return min(max(width/2+(lon-v.centre.Lon)*width/v.width, 0), width) }
	y := func(lat float64) float64 { return min(max(height/2-(lat-v.centre.Lat)*width/v.width, 0), height) }
	var svg strings.Builder
	fmt.Fprintf(&svg, `<div class="wide"><svg xmlns="http://www.w3.org/2000/svg" viewBox="-1 -1 %.0f %.0f" role="img" aria-label="The leaves of the index, on a map">`, width+2, height+2)
	fmt.Fprintf(&svg, `<g fill="#%02x%02x%02x" stroke="currentColor" stroke-opacity=".5" stroke-width=".5">`, render.Orange.R, render.Orange.G, render.Orange.B)
	for _, l := range m.Leaves {
		left, top, right, bottom := x(l.Box.West), y(l.Box.North), x(l.Box.East), y(l.Box.South)
		if left == right || top == bottom {
			continue
		}
		shade := 0.0
		if l.Items > 0 {
			shade = 0.05 + 0.9*math.Pow(max(1-float64(deepest-len(l.Label))/shadedLevels, 0), 2)
		}
		fmt.Fprintf(&svg, "\n"+`<rect x="%.2f" y="%.2f" width="%.2f" height="%.2f" fill-opacity="%.2f"><title>depth %d, items %d</title></rect>`,
			left, top, right-left, bottom-top, shade, len(l.Label), l.Items)
	}
	return svg.String() + "</g></svg></div>"
}
