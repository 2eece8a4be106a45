package rangeindex

import (
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestThePapersSegmentTreeAndItsExample(t *testing.T) {
	tree, asked := segmentLayout{root: segment{0, 16}, fanout: 4, level: 1}, segment{6, 13}
	if got, want := slices.Collect(tree.children(tree.root)), []segment{{0, 4}, {5, 9}, {10, 14}, {15, 16}}; !slices.Equal(got, want) {
		t.Errorf("the root's children are %v", got)
	}
	exact := []segment{{6, 6}, {7, 8}, {9, 9}, {10, 11}, {12, 13}}
	for aor, want := range map[float64][]segment{
		0: exact, 1: exact, 0.85: {{5, 9}, {10, 11}, {12, 13}}, 0.8: {{5, 9}, {10, 14}}, 0.4: {{0, 16}},
	} {
		if got := tree.cover(tree.widen(asked, 0, aor), 0); !slices.Equal(got, want) {
			t.Errorf("at an AoR of %v the cover is %v, want %v", aor, got, want)
		}
	}
}

func TestACoverTilesItsRange(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		root := segment{0, math.MaxUint64 >> rapid.IntRange(0, 63).Draw(t, "spare bits")}
		tree := segmentLayout{root, rapid.Uint64Range(2, 9).Draw(t, "fanout"), rapid.IntRange(1, 4).Draw(t, "level")}
		from := rapid.Uint64Range(0, root.to).Draw(t, "from")
		want := segment{from, rapid.Uint64Range(from, root.to).Draw(t, "to")}
		for _, s := range tree.cover(want, 0) {
			if s.from != from {
				t.Fatalf("%v comes where %d should", s, from)
			}
			from = s.to + 1
		}
		if from != want.to+1 {
			t.Fatalf("the cover of %v ends before %d", want, from)
		}
	})
}

// visits is the squares of an 8 by 8 grid, in a curve's order.
func visits(c curve) (squares []point) {
	for i := range uint64(64) {
		least := c.cell(numberLabel(i, 6)).least
		squares = append(squares, point{least.lat >> (axisBits - 3), least.lon >> (axisBits - 3)})
	}
	return squares
}

func TestEachCurveIsWhatItsNameSays(t *testing.T) {
	interleave := func(p point) (z uint64) {
		for bit := range 3 {
			z |= p.lat>>bit&1<<(2*bit+1) | p.lon>>bit&1<<(2*bit)
		}
		return z
	}
	z, gray, hilbert := visits(curveStates[CurveZ]), visits(curveStates[CurveGray]), visits(curveStates[CurveHilbert])
	for i := range uint64(64) {
		if interleave(z[i]) != i || interleave(gray[i]) != i^i>>1 {
			t.Errorf("square %d is %v on Z and %v on Gray", i, z[i], gray[i])
		}
		if a, b := hilbert[i], hilbert[max(i, 1)-1]; i > 0 && absDiff(int64(a.lat), int64(b.lat))+absDiff(int64(a.lon), int64(b.lon)) != 1 {
			t.Errorf("Hilbert's curve jumps from %v to %v", b, a)
		}
	}
}

func TestLabelsKeepTheOrderOfKeysHoweverWarped(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		spec := Spec{Key: rapid.SampledFrom([]KeyType{Int, String}).Draw(t, "type"), Bits: 64}
		spec.Warp = quantiles(rapid.SliceOfN(keysOf(spec), 0, 20).Draw(t, "warp"))
		s, keys := newKeySpace(spec), append(rapid.SliceOfN(keysOf(spec), 30, 30).Draw(t, "keys"), spec.Warp...)
		for _, a := range keys {
			for _, b := range keys {
				if compareSubtrees(s.label(a), s.label(b)) != compareKeys(a, b) {
					t.Fatalf("%q and %q are out of order", a, b)
				}
			}
		}
	})
}

func TestEachPlaceLiesInTheCellsAboveIt(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const rounding = 1e-12
		spec := Spec{Key: Geo, Curve: rapid.SampledFrom([]Curve{CurveZ, CurveHilbert, CurveGray}).Draw(t, "curve")}
		spec.Warp = quantiles(rapid.SliceOfN(keysOf(spec), 0, 3).Draw(t, "warp"))
		s, k := newKeySpace(spec), keysOf(spec).Draw(t, "key")
		for depth := range 2*axisBits + 1 {
			l := s.label(k).prefix(depth)
			least, most := s.corners(l)
			if !(Box{least.Lat - rounding, least.Lon - rounding, most.Lat + rounding, most.Lon + rounding}).Contains(k.location) {
				t.Fatalf("%v is outside %v to %v, at depth %d", k, least, most, depth)
			}
			if back, ok := parseLabel(l.name()); !ok || back != l {
				t.Fatalf("%s reads back as %v", l.name(), back)
			}
		}
	})
}
