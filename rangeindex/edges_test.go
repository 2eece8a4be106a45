package rangeindex

import (
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/michord/michord/internal/sphere"
	"github.com/michord/michord/michordtest"
)

func TestCirclesThroughAnItemHaveItAtEveryEdge(t *testing.T) {
	if testing.Short() {
		t.Skip("it is arithmetic, and long under the race detector")
	}
	for seed := range uint64(36) {
		r := rand.New(rand.NewPCG(seed, 0))
		edge := func(limit float64) float64 {
			v := limit*float64(r.IntN(5)-2)/2 + float64(r.IntN(3)-1)*math.Pow(10, -float64(r.IntN(16)))
			return min(max(v, -limit), limit)
		}
		place := func() Key { return GeoKey(edge(90), edge(180)) }
		spec := Spec{Key: Geo, Block: 1 + r.IntN(2), Curve: []Curve{CurveZ, CurveHilbert, CurveGray}[seed%3]}
		for range seed % 2 * 5 {
			spec.Warp = append(spec.Warp, place())
		}
		x := create(t, new(michordtest.MemStore), spec, Options{})
		var items []Item
		for i := range 25 {
			items = append(items, Item{ID: strconv.Itoa(i), Key: place()})
		}
		must(t, x.Add(t.Context(), items...))
		for range 6 {
			centre := place()
			var distances []float64
			for _, it := range items {
				distances = append(distances, sphere.Metres(centre.location, it.Key.location))
			}
			slices.Sort(distances)
			k := 1 + r.IntN(len(items))
			if got := query(t, x, Query{Near: centre, K: k}); len(got) != k || sphere.Metres(centre.location, got[k-1].Key.location) != distances[k-1] {
				t.Errorf("seed %d: the %d nearest to %v are %v", seed, k, centre, got)
			}
			within := max(distances[k-1], 1e-300)
			want := len(slices.DeleteFunc(distances, func(d float64) bool { return d > within }))
			if got := query(t, x, Query{Near: centre, Within: within}); len(got) != want {
				t.Errorf("seed %d: %d are within %v of %v, want %d", seed, len(got), within, centre, want)
			}
		}
	}
}
