package ranges

import (
	"context"
	"math"
	"slices"

	"github.com/michord/michord/bench/internal/render"
	"github.com/michord/michord/rangeindex"
)

// Replay is the result of repeating an experiment from one of the papers.
type Replay struct {
	// Name is a short identifier, for scripts.
	Name    string       `json:"name"`
	Title   string       `json:"title"`
	Columns []string     `json:"columns"`
	Rows    []*ReplayRow `json:"rows"`
	Notes   []string     `json:"notes"`

	// format is the fmt verb for a figure.
	format string
}

// ReplayRow has a figure for each column, from each of up to three sources.
type ReplayRow struct {
	Name     string    `json:"name"`
	Measured []float64 `json:"measured"`
	// Expected comes from an arithmetic model of the structure, which shares no code with the
	// index. Paper has the figures as the paper prints them.
	Expected []float64 `json:"expected,omitempty"`
	Paper    []float64 `json:"paper,omitempty"`
}

func (r *runner) addReplay(replay Replay) *Replay {
	r.report.Replays = append(r.report.Replays, &replay)
	return &replay
}

func (r *Replay) add(row ReplayRow) *ReplayRow {
	r.Rows = append(r.Rows, &row)
	return &row
}

func (row *ReplayRow) appendMeasured(costs []IndexCost, figure func(IndexCost) float64) {
	for _, c := range costs {
		row.Measured = append(row.Measured, figure(c))
	}
}

func meanGets(c IndexCost) float64   { return c.Gets.Mean }
func meanLeaves(c IndexCost) float64 { return c.Leaves.Mean }
func percentAoR(c IndexCost) float64 { return 100 * c.AoR }

// maxRelativeError returns the largest difference between a measured and an expected figure,
// as a share of the expected one. It is NaN if none is expected.
func (row *ReplayRow) maxRelativeError() float64 {
	if row.Expected == nil {
		return math.NaN()
	}
	worst := 0.0
	for i, expected := range row.Expected {
		worst = max(worst, math.Abs(row.Measured[i]/expected-1))
	}
	return worst
}

func (r *Replay) table() render.Table {
	t := render.Table{Title: r.Title, Header: slices.Concat([]string{"", "from"}, r.Columns, []string{"off by"}), Labels: 2, Notes: r.Notes}
	line := func(name, source string, figures []float64, offBy float64) {
		if figures == nil {
			return
		}
		cells := []string{name, source}
		for _, figure := range figures {
			cells = append(cells, render.Float(r.format, figure))
		}
		t.Rows = append(t.Rows, append(cells, render.Percent(offBy)))
	}
	for _, row := range r.Rows {
		line(row.Name, "this run", row.Measured, row.maxRelativeError())
		line("", "expected", row.Expected, math.NaN())
		line("", "paper", row.Paper, math.NaN())
	}
	return t.WithoutEmptyColumns()
}

// buildAndQuery builds an index, and returns the cost of each set of queries by the papers'
// basic algorithms.
func (b backend) buildAndQuery(ctx context.Context, spec rangeindex.Spec, items []rangeindex.Item, sets [][]testQuery) ([]IndexCost, error) {
	if _, err := b.build(ctx, spec, items); err != nil {
		return nil, err
	}
	return b.newClients(items, rangeindex.Options{NoHints: true}, reuseHandle).querySets(ctx, sets)
}
