package topology

import (
	"math"
	"slices"
)

// Summary describes a Matrix. Its times are of measured pairs, and not of estimates.
type Summary struct {
	Nodes int `json:"nodes"`
	// Unit is that of [Matrix.Unit]. The times below are in milliseconds whatever it is.
	Unit Unit `json:"unit"`
	// UnitAssumed means that neither the caller nor the file gave the unit, so it
	// was told from the size of the values.
	UnitAssumed bool `json:"unit_assumed"`
	// Pairs counts each direction between two nodes, and MissingPairs those that
	// were estimated.
	Pairs        int `json:"pairs"`
	MissingPairs int `json:"missing_pairs"`

	// These are of the RTTs.
	MeanMillis   float64 `json:"mean_rtt_ms"`
	MinMillis    float64 `json:"min_rtt_ms"`
	MedianMillis float64 `json:"p50_rtt_ms"`
	P99Millis    float64 `json:"p99_rtt_ms"`
	MaxMillis    float64 `json:"max_rtt_ms"`

	// These are of the difference between the two directions of a pair.
	MedianAsymmetryMillis float64 `json:"p50_asymmetry_ms"`
	MaxAsymmetryMillis    float64 `json:"max_asymmetry_ms"`

	// Warnings are those of [Matrix.Warnings]. They are never nil.
	Warnings []string `json:"warnings"`
}

// Summary describes m. It sorts every RTT, so keep the result.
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
		MeanMillis: float64(m.MeanRTT().Microseconds()) / 1000,
		MinMillis:  quantileMillis(times, 0), MedianMillis: quantileMillis(times, 0.5), P99Millis: quantileMillis(times, 0.99), MaxMillis: quantileMillis(times, 1),
		MedianAsymmetryMillis: quantileMillis(differences, 0.5), MaxAsymmetryMillis: quantileMillis(differences, 1),
		Warnings: append([]string{}, m.Warnings()...),
	}
}

// quantileMillis is by nearest rank, of microseconds in order. That of nothing is 0.
func quantileMillis(micros []float32, q float64) float64 {
	if len(micros) == 0 {
		return 0
	}
	return float64(micros[max(int(math.Ceil(q*float64(len(micros))))-1, 0)]) / 1000
}
