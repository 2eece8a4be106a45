package rangeindex

import (
	"cmp"
	"math/bits"
	"slices"
	"sort"
)

const (
	maxQuantiles = 257
	// rankBits is axisBits, so that a warped axis fills the grid.
	rankBits = axisBits
)

// quantiles reduces a sample to at most maxQuantiles keys at even steps, from its least to its
// greatest. Latitudes and longitudes are reduced separately.
func quantiles(sample []Key) []Key {
	byKey := slices.SortedFunc(slices.Values(sample), func(a, b Key) int {
		return cmp.Or(cmp.Compare(a.number, b.number), cmp.Compare(a.text, b.text), cmp.Compare(a.location.Lat, b.location.Lat))
	})
	byLon := slices.SortedFunc(slices.Values(sample), func(a, b Key) int { return cmp.Compare(a.location.Lon, b.location.Lon) })
	var kept []Key
	for i, count := 0, min(len(sample), maxQuantiles); i < count; i++ {
		at := i * (len(sample) - 1) / max(count-1, 1)
		k := byKey[at]
		k.location.Lon = byLon[at].location.Lon
		kept = append(kept, k)
	}
	return kept
}

// warp evens out a skewed distribution of keys. It holds the labels of the distribution's
// quantiles, in order.
type warp []label

// rank estimates the share of the distribution that lies below l, out of 2^rankBits. It never
// decreases as l increases, so warping preserves order.
func (w warp) rank(l label) uint64 {
	i := sort.Search(len(w), func(i int) bool { return w[i].bits > l.bits })
	var from, to label
	if i > 0 {
		from = w[i-1]
	}
	if i < len(w) {
		to = w[i]
	}
	// It interpolates on the 63 bits after the bytes that the bounds share.
	shared := commonLen(from, to) / 8
	tail := func(l label, fill int) uint64 { return textLabel(l.bits[min(shared, len(l.bits)):]).number(63, fill) }
	least, most := tail(from, 0), tail(to, 1)
	hi, lo := bits.Mul64(min(tail(l, 0), most)-least, 1<<rankBits)
	within, _ := bits.Div64(hi, lo, most-least+1)
	return (uint64(i)<<rankBits + within) / uint64(len(w)+1)
}
