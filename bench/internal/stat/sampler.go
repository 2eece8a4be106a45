package stat

import (
	"math/rand/v2"
	"sort"
)

// Sampler draws items in proportion to their weights.
type Sampler struct {
	items []int
	upTo  []float64
}

func (l *Sampler) Add(item int, weight float64) {
	if len(l.upTo) > 0 {
		weight += l.upTo[len(l.upTo)-1]
	}
	l.items, l.upTo = append(l.items, item), append(l.upTo, weight)
}

func (l *Sampler) Draw(rng *rand.Rand) int {
	return l.items[sort.SearchFloat64s(l.upTo, rng.Float64()*l.upTo[len(l.upTo)-1])]
}
