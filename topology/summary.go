package topology

import (
	"slices"

	"github.com/montanaflynn/stats"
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

	// These describe the RTTs. Percentiles are by nearest rank.
	MeanMillis   float64 `json:"mean_rtt_ms"`
	MinMillis    float64 `json:"min_rtt_ms"`
	MedianMillis float64 `json:"p50_rtt_ms"`
	P99Millis    float64 `json:"p99_rtt_ms"`
	MaxMillis    float64 `json:"max_rtt_ms"`

	// These describe the difference between the two directions of a pair.
	MedianAsymmetryMillis float64 `json:"p50_asymmetry_ms"`
	MaxAsymmetryMillis    float64 `json:"max_asymmetry_ms"`

	// Warnings are those of [Matrix.Warnings]. They are never nil.
	Warnings []string `json:"warnings"`
}

// Summary describes m. It sorts every RTT, so keep the result.
func (m *Matrix) Summary() Summary {
	var times, differences stats.Float64Data // in microseconds
	for i := range m.Len() {
		for j, forward := range m.row(i) {
			if forward <= 0 {
				continue
			}
			times = append(times, float64(forward))
			if reverse := m.row(j)[i]; i < j && reverse > 0 {
				differences = append(differences, float64(max(forward-reverse, reverse-forward)))
			}
		}
	}
	// Each percentile sorts a copy, which is quick once the times are in order.
	slices.Sort(times)
	return Summary{
		Nodes:        m.Len(),
		Unit:         m.unit,
		UnitAssumed:  m.unitAssumed,
		Pairs:        m.Len() * (m.Len() - 1),
		MissingPairs: m.MissingPairs(),

		MeanMillis:   float64(m.MeanRTT().Microseconds()) / 1000,
		MinMillis:    millisOrZero(times.Min()),
		MedianMillis: millisOrZero(times.PercentileNearestRank(50)),
		P99Millis:    millisOrZero(times.PercentileNearestRank(99)),
		MaxMillis:    millisOrZero(times.Max()),

		MedianAsymmetryMillis: millisOrZero(differences.PercentileNearestRank(50)),
		MaxAsymmetryMillis:    millisOrZero(differences.Max()),

		Warnings: append([]string{}, m.Warnings()...),
	}
}

// millisOrZero converts a statistic from microseconds. A statistic of no values, for which
// package stats gives an error, is 0.
func millisOrZero(micros float64, err error) float64 {
	if err != nil {
		return 0
	}
	return micros / 1000
}
