package bench

import (
	"math"

	"github.com/montanaflynn/stats"

	"github.com/michord/michord/bench/internal/stat"
)

// rows sums up a trial that has ended. It also completes t.report.
func (t *trial) rows() (rows []PlacementRow) {
	byKind := map[ReadKind][]int{} // indexes into t.events
	var puts, overwrites stats.Float64Data
	for i, e := range t.events {
		switch r := t.results[i]; {
		case r.err != nil:
			if t.report.Failed++; t.report.Failed == 1 {
				t.report.FirstFailure = r.err.Error()
			}
		case e.overwrite:
			overwrites = append(overwrites, stat.Millis(r.took))
		case e.kind == "":
			puts = append(puts, stat.Millis(r.took))
		default:
			kind := t.system.effectiveReadKind(e.kind)
			byKind[kind] = append(byKind[kind], i)
		}
	}
	t.report.PutMeanMS = stat.OrZero(puts.Mean())
	t.report.OverwriteMeanMS = stat.OrZero(overwrites.Mean())
	t.report.PutP99MS, t.report.OverwriteP99MS = stat.Percentile(puts, 99), stat.Percentile(overwrites, 99)
	served, stored := stats.LoadRawData(t.report.Served), stats.LoadRawData(t.report.Stored)
	for _, kind := range readKinds {
		if len(byKind[kind]) > 0 {
			row := t.row(byKind[kind])
			row.System, row.Reads = t.system, kind
			row.ServedSD, row.StoredSD = stat.OrZero(served.StandardDeviationPopulation()), stat.OrZero(stored.StandardDeviationPopulation())
			row.MaxShare = stat.MaxOverMean(stored)
			rows = append(rows, row)
		}
	}
	return rows
}

// row sums up the reads that have these indexes in t.events.
func (t *trial) row(events []int) PlacementRow {
	row := PlacementRow{Count: len(events)}
	var times stats.Float64Data
	byNode := make([]stats.Float64Data, t.opts.Nodes)
	for _, i := range events {
		r, node := t.results[i], t.events[i].node
		times, byNode[node] = append(times, stat.Millis(r.took)), append(byNode[node], stat.Millis(r.took))
		row.Hops, row.Handshakes = row.Hops+float64(r.calls), row.Handshakes+float64(r.handshakes)
	}
	row.Hops, row.Handshakes = row.Hops/float64(len(events)), row.Handshakes/float64(len(events))
	row.MeanMS = stat.OrZero(times.Mean())
	row.PercentilesMS = stat.Percentiles(times)
	row.MedianMS, row.P99MS = row.PercentilesMS[50], row.PercentilesMS[99]
	for _, own := range byNode {
		mean, err := own.Mean()
		if err != nil {
			mean = -1
		}
		row.NodeMeansMS = append(row.NodeMeansMS, math.Round(100*mean)/100)
	}
	return row
}
