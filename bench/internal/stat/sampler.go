package stat

import (
	"math/rand/v2"
	"sort"
)

// Sampler draws items in proportion to their weights.
type Sampler struct {
	items      []int
	cumulative []float64
}

func (l *Sampler) Add(item int, weight float64) {
	if len(l.cumulative) > 0 {
		weight += l.cumulative[len(l.cumulative)-1]
	}
	l.items, l.cumulative = append(l.items, item), append(l.cumulative, weight)
}

func (l *Sampler) Draw(rng *rand.Rand) int {
	return l.items[sort.SearchFloat64s(l.cumulative, rng.Float64()*l.cumulative[len(l.cumulative)-1])]
}
