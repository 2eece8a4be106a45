package stat

import (
	"math/rand/v2"
	"sort"
)

// Sampler draws items at random, in proportion to their weights. The zero value is empty.
type Sampler struct {
	items      []int
	cumulative []float64
}

// Add adds an item with a weight.
func (l *Sampler) Add(item int, weight float64) {
	if len(l.cumulative) > 0 {
		weight += l.cumulative[len(l.cumulative)-1]
	}
	l.items, l.cumulative = append(l.items, item), append(l.cumulative, weight)
}

// Draw returns an item, which stays in the sampler. The sampler must not be empty.
func (l *Sampler) Draw(rng *rand.Rand) int {
	return l.items[sort.SearchFloat64s(l.cumulative, rng.Float64()*l.cumulative[len(l.cumulative)-1])]
}
