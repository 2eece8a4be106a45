package bench

import (
	"fmt"
	"math"

	"github.com/dustin/go-humanize/english"

	"github.com/michord/michord/bench/internal/render"
)

// paperTable puts the figures of the miChord paper's section VI beside those of
// the systems that replay it.
func (r PlacementReport) paperTable() render.Table {
	chord, load, activity := r.balance(SystemChord), r.balance(SystemPaperLoad), r.balance(SystemPaperActivity)
	readTime := render.NotMeasured
	if row, ran := r.Row(SystemPaperActivity, ReadByKey); ran {
		base, _ := r.Row(SystemChord, ReadByKey)
		readTime = render.Ratio(row.MeanMS, base.MeanMS)
	}
	count := func(value float64) string {
		if math.IsNaN(value) {
			return render.NotMeasured
		}
		return render.Count(int(math.Round(value)))
	}
	t := render.Table{
		Title:  "Beside the miChord paper",
		Header: []string{"figure", "in the paper", "system here", "the paper", "this run"},
		Labels: 3,
		Rows: [][]string{
			{"served SD", "Chord", string(SystemChord), "383", count(chord.servedSD)},
			{"served SD", "metric-1", string(SystemPaperLoad), "93", count(load.servedSD)},
			{"stored SD", "Chord", string(SystemChord), "80", count(chord.storedSD)},
			{"stored SD", "metric-1", string(SystemPaperLoad), "40", count(load.storedSD)},
			{"objects on the fullest node", "Chord", string(SystemChord), "570", count(chord.fullest)},
			{"objects on the fullest node", "metric-2", string(SystemPaperActivity), "3,189", count(activity.fullest)},
			{"read time, of Chord's", "metric-2", string(SystemPaperActivity), "0.92", readTime},
		},
		Notes: []string{"The paper's read time leaves out the round trip for the pointer. This run's counts it."},
	}
	if differences := r.differencesFromPaper(); differences != nil {
		t.Notes = append(t.Notes, fmt.Sprintf("This is not the paper's experiment, so the two columns do not compare: it has %s.",
			english.OxfordWordSeries(differences, "and")))
	}
	return t
}

func (r PlacementReport) differencesFromPaper() (differences []string) {
	if r.Workload != WorkloadPaper {
		differences = append(differences, fmt.Sprintf("the %s workload", r.Workload))
	}
	differs := func(what string, ours, theirs int) {
		if ours != theirs {
			differences = append(differences, fmt.Sprintf("%s %s (not %s)", render.Count(ours), what, render.Count(theirs)))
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
