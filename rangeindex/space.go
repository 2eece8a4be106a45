package rangeindex

import (
	"crypto/sha256"
	"sort"

	"github.com/michord/michord"
)

// idBits of an ID's hash follow the key in an item's path, so that a leaf can
// split among any number of items on one key.
const idBits = 64

// space turns keys into labels that have their order. No key's label begins
// with another's.
type space struct {
	typ   KeyType
	bits  int // of an Int key
	curve curve
	// warp is for Int and String keys, whose labels then begin with their rank.
	warp     warp
	lat, lon axis
}

func newSpace(spec Spec) space {
	s := space{typ: spec.Key, bits: spec.Bits, curve: turns[spec.Curve], lat: axis{limit: 90}, lon: axis{limit: 180}}
	for _, k := range spec.Warp {
		if s.typ == Geo {
			s.lat.warp = append(s.lat.warp, s.lat.plain(k.place.Lat))
			s.lon.warp = append(s.lon.warp, s.lon.plain(k.place.Lon))
		} else {
			s.warp = append(s.warp, s.plain(k))
		}
	}
	return s
}

// path is an item's place in the index's order.
func (s space) path(it Item) label {
	identity := []byte(it.ID)
	if s.typ == Geo { // whose label is shared by all the places in one cell of the grid
		identity = append(it.Key.pack(), identity...)
	}
	sum := sha256.Sum256(identity)
	return s.label(it.Key).join(textLabel(string(sum[:idBits/8])))
}

func (s space) label(k Key) label {
	if s.typ == Geo {
		return s.curve.position(s.point(k.place))
	}
	return s.warped(s.plain(k))
}

func (s space) plain(k Key) label {
	switch {
	case s.typ == String:
		return textLabel(raised(k.text) + "\x00")
	case s.bits == 64:
		return numberLabel(uint64(k.number)^1<<63, 64)
	}
	return numberLabel(uint64(k.number), s.bits)
}

// raised adds one to each byte, which frees zero to end a key. UTF-8 has no byte
// above 0xf4.
func raised(text string) string {
	b := []byte(text)
	for i := range b {
		b[i]++
	}
	return string(b)
}

func (s space) warped(plain label) label {
	if s.warp == nil {
		return plain
	}
	return numberLabel(s.warp.rank(plain), rankBits).join(plain)
}

// prefixed is the String keys that begin with text.
func (s space) prefixed(text string) span {
	if s.warp == nil {
		return span{textLabel(raised(text)), textLabel(raised(text))}
	}
	return span{s.label(StringKey(text)), s.warped(textLabel(raised(text) + "\xff"))}
}

// depth is the length of the longest path.
func (s space) depth() int {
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

func (s space) point(p michord.Location) point { return point{s.lat.step(p.Lat), s.lon.step(p.Lon)} }

// corners bound the places whose labels lie under l, or above it.
func (s space) corners(l label) (southWest, northEast michord.Location) {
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

func (a axis) even(degrees float64) uint64 {
	return min(uint64((degrees+a.limit)/(2*a.limit)*axisSteps), axisSteps-1)
}

func (a axis) plain(degrees float64) label { return numberLabel(a.even(degrees), axisBits) }

// step never falls as degrees rise.
func (a axis) step(degrees float64) uint64 {
	if a.warp == nil {
		return a.even(degrees)
	}
	return a.warp.rank(a.plain(degrees))
}

// start is the least degrees that reach a step.
func (a axis) start(step uint64) float64 {
	if a.warp != nil {
		// In two halves, since an int may have 32 bits.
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
