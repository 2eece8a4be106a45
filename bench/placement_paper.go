package bench

import (
	"fmt"
	"math"

	"github.com/dustin/go-humanize/english"
)

// paperTable puts the figures of the miChord paper's section VI beside those of
// the systems that replay it.
func (r PlacementReport) paperTable() Table {
	chord, load, activity := r.balance(Chord), r.balance(PaperLoad), r.balance(PaperActivity)
	readTime := notMeasured
	if row, ran := r.Row(PaperActivity, ByKey); ran {
		base, _ := r.Row(Chord, ByKey)
		readTime = ratio(row.MeanMS, base.MeanMS)
	}
	count := func(value float64) string {
		if math.IsNaN(value) {
			return notMeasured
		}
		return whole(int(math.Round(value)))
	}
	t := Table{
		Title:  "Beside the miChord paper",
		Header: []string{"figure", "in the paper", "system here", "the paper", "this run"},
		Labels: 3,
		Rows: [][]string{
			{"served SD", "Chord", string(Chord), "383", count(chord.servedSD)},
			{"served SD", "metric-1", string(PaperLoad), "93", count(load.servedSD)},
			{"stored SD", "Chord", string(Chord), "80", count(chord.storedSD)},
			{"stored SD", "metric-1", string(PaperLoad), "40", count(load.storedSD)},
			{"objects on the fullest node", "Chord", string(Chord), "570", count(chord.fullest)},
			{"objects on the fullest node", "metric-2", string(PaperActivity), "3,189", count(activity.fullest)},
			{"read time, of Chord's", "metric-2", string(PaperActivity), "0.92", readTime},
		},
		Notes: []string{"The paper's read time leaves out the round trip for the pointer. This run's counts it."},
	}
	if differences := r.unlikeThePaper(); differences != nil {
		t.Notes = append(t.Notes, fmt.Sprintf("This is not the paper's experiment, so the two columns do not compare: it has %s.",
			english.OxfordWordSeries(differences, "and")))
	}
	return t
}

func (r PlacementReport) unlikeThePaper() (differences []string) {
	if r.Workload != Paper {
		differences = append(differences, fmt.Sprintf("the %s workload", r.Workload))
	}
	differs := func(what string, ours, theirs int) {
		if ours != theirs {
			differences = append(differences, fmt.Sprintf("%s %s (not %s)", whole(ours), what, whole(theirs)))
		}
	}
	differs("nodes", r.Nodes, paperNodes)
	differs("publishes", r.Publishes, paperPublishes)
	differs("reads", r.Reads, paperReads)
	if r.Skew != popularitySkew {
		differences = append(differences, fmt.Sprint("a skew of ", r.Skew))
	}
	return differences
}
