package positioning

import (
	_ "embed"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/plot/plotter"

	"github.com/michord/michord/bench/internal/render"
	"github.com/michord/michord/placelab"
)

//go:embed intro.html
var intro string

// claimedLoss is the percentage of beacons whose loss the Place Lab paper calls negligible.
const claimedLoss = 30

// Text returns the report as the command prints it: a headline, and tables.
func (r Report) Text() string { return render.Text(r.headline(), r.tables(), nil) }

// headline says in one line what was run.
func (r Report) headline() string {
	return fmt.Sprintf("Learnt %s beacons from %s scans (%s), and tested on %s others (%s)",
		render.Count(r.Beacons), render.Count(r.TrainScans), firstToLast(r.Train), render.Count(r.TestScans), firstToLast(r.Test))
}

func firstToLast(names []string) string {
	if len(names) <= 2 {
		return strings.Join(names, " and ")
	}
	return fmt.Sprintf("%d traces, %s to %s", len(names), names[0], names[len(names)-1])
}

// row returns a method's result with a percentage of the beacons lost.
func (r Report) row(method string, lostPercent int) (Row, bool) {
	if i := slices.IndexFunc(r.Losses, func(row Row) bool { return row.Method == method && row.LostPercent == lostPercent }); i >= 0 {
		return r.Losses[i], true
	}
	return Row{}, false
}

// tables compares the methods, and then shows what the loss of beacons does to the default.
func (r Report) tables() []render.Table {
	return []render.Table{r.methodTable(), r.lossTable()}
}

// orNaN returns figure, or NaN if the row has no fixes for it to describe.
func (row Row) orNaN(figure float64) float64 {
	if row.Located == 0 {
		return math.NaN()
	}
	return figure
}

func (r Report) methodTable() render.Table {
	t := render.Table{
		Title:  "Error",
		Header: []string{"method", "median m", "of plain", "p90 m", "of plain", "located", "share", "within radius", "median radius m"},
		Labels: 1,
		Notes: []string{
			"Plain is the centroid of beacons that are each the mean of their fixes. The others use michord's estimates.",
			fmt.Sprintf("The share is of the %s test scans that heard anything. The radius is meant to hold 95%%.", render.Count(r.Heard)),
		},
	}
	plain, _ := r.row(plainCentroid, 0)
	for _, row := range r.Rows {
		median, p90 := row.orNaN(row.MedianM), row.orNaN(row.P90M)
		t.Rows = append(t.Rows, []string{
			row.Method, render.Decimal(median), render.Ratio(median, plain.MedianM), render.Decimal(p90), render.Ratio(p90, plain.P90M), render.Count(int(row.Located)),
			render.Percent(row.LocatedShare), render.Percent(row.orNaN(row.WithinRadius)), render.Float("%.0f", row.orNaN(row.MedianRadiusM)),
		})
	}
	if r.Repeated > 0 {
		t.Notes = append(t.Notes, fmt.Sprintf("Left out, because they are in both parts: %s of the test scans.", render.Count(r.Repeated)))
	}
	return t
}

func (r Report) lossTable() render.Table {
	t := render.Table{
		Title:  "Beacons lost, under " + string(placelab.Robust),
		Header: []string{"lost", "median m", "same scans, none lost", "p90 m", "located", "share", "within radius"},
		Notes: []string{
			fmt.Sprintf("Each row pools %d random draws, from seed %d.", r.Draws, r.Seed),
			fmt.Sprintf("The Place Lab paper finds that losing %d%% has a negligible effect on the error. Here:", claimedLoss),
		},
	}
	for _, row := range r.lossesOf(string(placelab.Robust)) {
		t.Rows = append(t.Rows, []string{
			fmt.Sprintf("%d%%", row.LostPercent), render.Decimal(row.orNaN(row.MedianM)), render.Decimal(row.orNaN(row.IntactMedianM)),
			render.Decimal(row.orNaN(row.P90M)), render.Count(int(math.Round(row.Located))), render.Percent(row.LocatedShare), render.Percent(row.orNaN(row.WithinRadius)),
		})
	}
	for _, intact := range r.Rows {
		row, _ := r.row(intact.Method, claimedLoss)
		t.Notes = append(t.Notes, fmt.Sprintf("  %s: median %s, p90 %s, scans located %s", intact.Method,
			changeFrom(intact.MedianM, row.orNaN(row.MedianM)), changeFrom(intact.P90M, row.orNaN(row.P90M)), changeFrom(intact.Located, row.Located)))
	}
	return t
}

func changeFrom(base, value float64) string { return render.Float("%+.0f%%", 100*(value/base-1)) }

func (r Report) lossesOf(method string) []Row {
	return slices.DeleteFunc(slices.Clone(r.Losses), func(row Row) bool { return row.Method != method })
}

// WriteHTML writes the report as a self-contained page: its tables, the error against the
// share of beacons lost, and the Place Lab paper's figure 14 redrawn.
func (r Report) WriteHTML(w io.Writer) error {
	return render.Page{Title: "Positioning benchmark", Headline: r.headline(), Tables: r.tables(), Intro: intro, Figures: r.figures()}.Write(w)
}

func (r Report) figures() []render.Figure {
	return []render.Figure{
		r.lossFigure("Median error against beacons lost", "median error (m)", "%.1f m",
			"Only the scans that are still located count.", func(row Row) float64 { return row.MedianM }),
		r.lossFigure("90th percentile of error against beacons lost", "90th percentile (m)", "%.1f m",
			"Few scans are left at the right, so the lines are less sure there.", func(row Row) float64 { return row.P90M }),
		r.lossFigure("Scans located against beacons lost", "% of scans that heard anything", "%.1f%%",
			"Every method needs two known networks or a cell, so the lines overlap.", func(row Row) float64 { return 100 * row.LocatedShare }),
		r.availabilityFigure(),
	}
}

func (r Report) lossFigure(title, y, format, see string, value func(Row) float64) render.Figure {
	f := render.Figure{Title: title, Caption: see, Chart: render.Chart{XLabel: "% of beacons lost", YLabel: y, Lines: true}}
	for i, intact := range r.Rows {
		s := render.StyledLine(i, intact.Method)
		for _, row := range r.lossesOf(intact.Method) {
			if row.Located > 0 {
				s.Points = append(s.Points, plotter.XY{X: float64(row.LostPercent), Y: value(row)})
			}
		}
		if claimed, _ := r.row(intact.Method, claimedLoss); s.Points != nil {
			f.Add(s, fmt.Sprintf("%s, and %s with %d%% lost", render.Float(format, value(intact)), render.Float(format, claimed.orNaN(value(claimed))), claimedLoss))
		}
	}
	return f
}

func (r Report) availabilityFigure() render.Figure {
	const last = 95 // the worst fix would squeeze all the curves against the axis
	f := render.Figure{
		Number: 14, Title: "Cumulative distribution of error, as beacons are lost", Chart: render.Chart{XLabel: "error (m)", YLabel: "% of scans located", Lines: true},
		Caption: fmt.Sprintf("The method is %s. A curve farther to the left is better. Each ends at its %dth percentile.", placelab.Robust, last),
	}
	for i, lost := range []int{70, 50, claimedLoss, 0} {
		row, _ := r.row(string(placelab.Robust), lost)
		if row.Located == 0 {
			continue
		}
		s := render.StyledLine(i, fmt.Sprintf("%d%% lost", lost))
		for percent, metres := range row.PercentilesM[:min(len(row.PercentilesM), last+1)] {
			s.Points = append(s.Points, plotter.XY{X: metres, Y: float64(percent)})
		}
		f.Add(s, fmt.Sprintf("median %.1f m", row.MedianM))
	}
	return f
}
