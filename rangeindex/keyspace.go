package rangeindex

import (
	"crypto/sha256"
	"sort"

	"github.com/michord/michord"
)

// idBits is how many bits of a hash of the ID follow the key in an item's path. They let a
// leaf split even if all of its items have one key.
const idBits = 64

// keySpace turns keys into labels that sort as the keys do. No key's label is a prefix of
// another's.
type keySpace struct {
	typ   KeyType
	bits  int // of an Int key
	curve curve
	// warp is set for Int and String keys if the index has a sample. Their labels then begin with
	// their rank in it.
	warp     warp
	lat, lon axis
}

func newKeySpace(spec Spec) keySpace {
	s := keySpace{typ: spec.Key, bits: spec.Bits, curve: curveStates[spec.Curve], lat: axis{limit: 90}, lon: axis{limit: 180}}
	for _, k := range spec.Warp {
		if s.typ == Geo {
			s.lat.warp = append(s.lat.warp, s.lat.unwarped(k.location.Lat))
			s.lon.warp = append(s.lon.warp, s.lon.unwarped(k.location.Lon))
		} else {
			s.warp = append(s.warp, s.unwarped(k))
		}
	}
	return s
}

// path returns an item's path: its key's label, followed by a hash that identifies the item.
func (s keySpace) path(it Item) label {
	identity := []byte(it.ID)
	// All the locations in one cell of the grid share a label, so hash the exact key too.
	if s.typ == Geo {
		identity = append(it.Key.pack(), identity...)
	}
	sum := sha256.Sum256(identity)
	return s.label(it.Key).join(textLabel(string(sum[:idBits/8])))
}

func (s keySpace) label(k Key) label {
	if s.typ == Geo {
		return s.curve.position(s.point(k.location))
	}
	return s.warped(s.unwarped(k))
}

// unwarped returns the label that an Int or String key has without a warp.
func (s keySpace) unwarped(k Key) label {
	switch {
	case s.typ == String:
		return textLabel(shiftBytes(k.text) + "\x00")
	case s.bits == 64:
		return numberLabel(uint64(k.number)^1<<63, 64)
	}
	return numberLabel(uint64(k.number), s.bits)
}

// shiftBytes adds one to each byte, which frees zero to terminate a key. No byte overflows,
// since UTF-8 has none above 0xf4.
func shiftBytes(text string) string {
	b := []byte(text)
	for i := range b {
		b[i]++
	}
	return string(b)
}

func (s keySpace) warped(plain label) label {
	if s.warp == nil {
		return plain
	}
	return numberLabel(s.warp.rank(plain), rankBits).join(plain)
}

// prefixed returns the span of the String keys that begin with text.
func (s keySpace) prefixed(text string) span {
	if s.warp == nil {
		return span{textLabel(shiftBytes(text)), textLabel(shiftBytes(text))}
	}
	return span{s.label(StringKey(text)), s.warped(textLabel(shiftBytes(text) + "\xff"))}
}

// depth is the length of the longest path.
func (s keySpace) depth() int {
	depth := idBits
	if s.warp != nil {
		depth += rankBits
	}
	switch s.typ {
	case Int:
		return depth + s.bits
	case Geo:
		return depth + 2*axisBits
	}
	return depth + 8*(MaxStringBytes+1)
}

func (s keySpace) point(p michord.Location) point { return point{s.lat.step(p.Lat), s.lon.step(p.Lon)} }

// corners returns the corners of the rectangle that curve.cell gives for l, in degrees.
func (s keySpace) corners(l label) (southWest, northEast michord.Location) {
	r := s.curve.cell(l)
	return michord.Location{Lat: s.lat.start(r.least.lat), Lon: s.lon.start(r.least.lon)},
		michord.Location{Lat: s.lat.start(r.most.lat + 1), Lon: s.lon.start(r.most.lon + 1)}
}

// axis turns degrees from -limit to limit into steps of the grid.
type axis struct {
	limit float64
	warp  warp
}

const axisSteps = 1 << axisBits

func (a axis) uniformStep(degrees float64) uint64 {
	return min(uint64((degrees+a.limit)/(2*a.limit)*axisSteps), axisSteps-1)
}

func (a axis) unwarped(degrees float64) label { return numberLabel(a.uniformStep(degrees), axisBits) }

// step returns the grid step for degrees. It never decreases as degrees increase.
func (a axis) step(degrees float64) uint64 {
	if a.warp == nil {
		return a.uniformStep(degrees)
	}
	return a.warp.rank(a.unwarped(degrees))
}

// start is the inverse of step: it returns the least degrees that map to the step or a later
// one.
func (a axis) start(step uint64) float64 {
	if a.warp != nil {
		// Search for the high bits and then for the low bits, since sort.Search takes an int,
		// which may have only 32.
		const half = axisBits / 2
		var even uint64
		for _, shift := range []int{half, 0} {
			even += uint64(sort.Search(1<<half, func(i int) bool {
				last := even + uint64(i+1)<<shift - 1
				return last >= axisSteps || a.warp.rank(numberLabel(last, axisBits)) >= step
			})) << shift
		}
		step = even
	}
	return float64(step)/axisSteps*2*a.limit - a.limit
}
