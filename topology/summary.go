package topology

import (
	"math"
	"slices"
)

// Summary describes a Matrix. Its times are of measured pairs, and not of estimates.
type Summary struct {
	Nodes int  `json:"nodes"`
	Unit  Unit `json:"unit"`
	// UnitAssumed means that neither the caller nor the file gave the unit, so it
	// was told from the size of the values.
	UnitAssumed bool `json:"unit_assumed"`
	// MissingPairs counts each direction, as Pairs does.
	Pairs        int `json:"pairs"`
	MissingPairs int `json:"missing_pairs"`

	MeanMS   float64 `json:"mean_rtt_ms"`
	MinMS    float64 `json:"min_rtt_ms"`
	MedianMS float64 `json:"p50_rtt_ms"`
	P99MS    float64 `json:"p99_rtt_ms"`
	MaxMS    float64 `json:"max_rtt_ms"`

	// These are of the difference between the two directions of a pair.
	MedianAsymmetryMS float64 `json:"p50_asymmetry_ms"`
	MaxAsymmetryMS    float64 `json:"max_asymmetry_ms"`

	// Warnings are those of [Matrix.Warnings]. They are never nil.
	Warnings []string `json:"warnings"`
}

// Summary describes m.
func (m *Matrix) Summary() Summary {
	var times, differences []float32
	for i := range m.Len() {
		for j, there := range m.row(i) {
			if there <= 0 {
				continue
			}
			times = append(times, there)
			if back := m.row(j)[i]; i < j && back > 0 {
				differences = append(differences, max(there-back, back-there))
			}
		}
	}
	slices.Sort(times)
	slices.Sort(differences)
	return Summary{
		Nodes: m.Len(), Unit: m.unit, UnitAssumed: m.assumed,
		Pairs: m.Len() * (m.Len() - 1), MissingPairs: m.MissingPairs(),
		MeanMS: float64(m.MeanRTT().Microseconds()) / 1000,
		MinMS:  quantileMS(times, 0), MedianMS: quantileMS(times, 0.5), P99MS: quantileMS(times, 0.99), MaxMS: quantileMS(times, 1),
		MedianAsymmetryMS: quantileMS(differences, 0.5), MaxAsymmetryMS: quantileMS(differences, 1),
		Warnings: append([]string{}, m.Warnings()...),
	}
}

// quantileMS is by nearest rank, of microseconds in order. That of nothing is 0.
func quantileMS(micros []float32, q float64) float64 {
	if len(micros) == 0 {
		return 0
	}
	return float64(micros[max(int(math.Ceil(q*float64(len(micros))))-1, 0)]) / 1000
}
