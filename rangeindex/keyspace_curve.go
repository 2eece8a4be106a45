package rangeindex

// axisBits is the resolution of latitude and of longitude.
const axisBits = 40

// point is a location on the grid of 2^axisBits by 2^axisBits.
type point struct{ lat, lon uint64 }

// rect is the rectangle of points from least to most, inclusive.
type rect struct{ least, most point }

func (r rect) meets(o rect) bool {
	return r.least.lat <= o.most.lat && o.least.lat <= r.most.lat && r.least.lon <= o.most.lon && o.least.lon <= r.most.lon
}

// curveState is a state of the automaton that draws a space-filling curve. At step i the curve
// visits quadrant[i] of a square, and subdivides that quadrant in the state next[i]. A
// quadrant is numbered 2*lat + lon, from one bit of each.
type curveState struct{ quadrant, next [4]uint8 }

// curveStates has the automaton of each curve, with the initial state first.
var curveStates = map[Curve][]curveState{
	CurveZ: {{quadrant: [4]uint8{0, 1, 2, 3}}},
	// The Z value is the Gray code of the position, so an odd step reflects the next level.
	CurveGray: {
		{[4]uint8{0, 1, 3, 2}, [4]uint8{0, 1, 0, 1}},
		{[4]uint8{2, 3, 1, 0}, [4]uint8{0, 1, 0, 1}},
	},
	CurveHilbert: {
		{[4]uint8{0, 2, 3, 1}, [4]uint8{1, 0, 0, 2}},
		{[4]uint8{0, 1, 3, 2}, [4]uint8{0, 1, 1, 3}},
		{[4]uint8{3, 2, 0, 1}, [4]uint8{3, 2, 2, 0}},
		{[4]uint8{3, 1, 0, 2}, [4]uint8{2, 3, 3, 1}},
	},
}

// curve is a space-filling curve, which puts the points of the grid in order.
type curve []curveState

// position returns p's position along the curve, with two bits for each level.
func (c curve) position(p point) label {
	var b [2 * axisBits / 8]byte
	t := &c[0]
	for level := range axisBits {
		shift := axisBits - 1 - level
		quadrant, step := uint8(p.lat>>shift&1<<1|p.lon>>shift&1), uint8(0)
		for t.quadrant[step] != quadrant {
			step++
		}
		b[level/4] |= step << (6 - 2*(level%4))
		t = &c[t.next[step]]
	}
	return textLabel(string(b[:]))
}

// cell returns the rectangle of points whose positions begin with l. If l is longer than a
// position, that is the single point whose position l begins with.
func (c curve) cell(l label) rect {
	if l.n%2 == 1 && l.n < 2*axisBits {
		// Each curve's first two quadrants are side by side, and so are its last two.
		a, b := c.cell(l.child(0)), c.cell(l.child(1))
		return rect{
			point{min(a.least.lat, b.least.lat), min(a.least.lon, b.least.lon)},
			point{max(a.most.lat, b.most.lat), max(a.most.lon, b.most.lon)},
		}
	}
	var p point
	t, levels := &c[0], min(l.n/2, axisBits)
	for level := range levels {
		step := 2*l.bit(2*level) + l.bit(2*level+1)
		quadrant := uint64(t.quadrant[step])
		p, t = point{p.lat<<1 | quadrant>>1, p.lon<<1 | quadrant&1}, &c[t.next[step]]
	}
	free := axisBits - levels
	return rect{point{p.lat << free, p.lon << free}, point{(p.lat+1)<<free - 1, (p.lon+1)<<free - 1}}
}
