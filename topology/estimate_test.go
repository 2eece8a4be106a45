package topology

import (
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// bruteForcePaths relaxes every link until nothing changes.
func bruteForcePaths(m *Matrix, from int) []float64 {
	paths := slices.Repeat([]float64{math.Inf(1)}, m.Len())
	paths[from] = 0
	for range m.Len() {
		for i := range m.Len() {
			for j, micros := range m.row(i) {
				if micros > 0 && (i == from || m.row(from)[j] == 0) {
					paths[j] = min(paths[j], paths[i]+float64(micros))
				}
			}
		}
	}
	return paths
}

func TestEstimatesAreShortestPaths(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n := rapid.IntRange(2, 12).Draw(t, "nodes")
		measured := newMatrix(make([]nodeInfo, n), Microseconds)
		for i := 1; i < n; i++ {
			for _, j := range rapid.SliceOfN(rapid.IntRange(0, i-1), 1, i).Draw(t, "peers") {
				micros := float32(rapid.IntRange(1, 1000).Draw(t, "rtt"))
				measured.row(i)[j], measured.row(j)[i] = micros, micros
			}
		}
		m := &Matrix{nodes: measured.nodes, micros: slices.Clone(measured.micros)}
		if err := fillGaps(m, false, 1); err != nil {
			t.Fatal(err)
		}
		for i := range n {
			paths := bruteForcePaths(measured, i)
			for j := i + 1; j < n; j++ {
				want := measured.row(i)[j]
				if want == 0 {
					want = -float32(paths[j])
				}
				if m.row(i)[j] != want || m.row(j)[i] != want {
					t.Fatalf("%d and %d are %v and %v apart, want %v", i, j, m.row(i)[j], m.row(j)[i], want)
				}
			}
		}
	})
}
