package bench

import (
	_ "embed"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/plot/plotter"

	"github.com/michord/michord/placelab"
)

//go:embed positioning.html
var positioningIntro string

// claimedLoss is the percentage of beacons whose loss the Place Lab paper calls negligible.
const claimedLoss = 30

// Headline says in one line what was run.
func (r PositioningReport) Headline() string {
	return fmt.Sprintf("Learnt %s beacons from %s scans (%s), and tested on %s others (%s)",
		whole(r.Beacons), whole(r.TrainScans), firstToLast(r.Train), whole(r.TestScans), firstToLast(r.Test))
}

func firstToLast(names []string) string {
	if len(names) <= 2 {
		return strings.Join(names, " and ")
	}
	return fmt.Sprintf("%d traces, %s to %s", len(names), names[0], names[len(names)-1])
}

// Row is a method's result with a percentage of the beacons lost.
func (r PositioningReport) Row(method string, lostPercent int) (PositioningRow, bool) {
	if i := slices.IndexFunc(r.Losses, func(row PositioningRow) bool { return row.Method == method && row.LostPercent == lostPercent }); i >= 0 {
		return r.Losses[i], true
	}
	return PositioningRow{}, false
}

// Tables compares the methods, and then shows what the loss of beacons does to the default.
func (r PositioningReport) Tables() []Table { return []Table{r.methodTable(), r.lossTable()} }

// ifLocated is NaN in place of a figure of no fixes.
func (row PositioningRow) ifLocated(figure float64) float64 {
	if row.Located == 0 {
		return math.NaN()
	}
	return figure
}

func (r PositioningReport) methodTable() Table {
	t := Table{
		Title:  "Error",
		Header: []string{"method", "median m", "of plain", "p90 m", "of plain", "located", "share", "within radius", "median radius m"},
		Labels: 1,
		Notes: []string{
			"Plain is the centroid of beacons that are each the mean of their fixes. The others use michord's estimates.",
			fmt.Sprintf("The share is of the %s test scans that heard anything. The radius is meant to hold 95%%.", whole(r.Heard)),
		},
	}
	plain, _ := r.Row(plainCentroid, 0)
	for _, row := range r.Rows {
		median, p90 := row.ifLocated(row.MedianM), row.ifLocated(row.P90M)
		t.Rows = append(t.Rows, []string{
			row.Method, decimal(median), ratio(median, plain.MedianM), decimal(p90), ratio(p90, plain.P90M), whole(int(row.Located)),
			asPercent(row.LocatedShare), asPercent(row.ifLocated(row.WithinRadius)), formatted("%.0f", row.ifLocated(row.MedianRadiusM)),
		})
	}
	if r.Repeated > 0 {
		t.Notes = append(t.Notes, fmt.Sprintf("Left out, because they are in both parts: %s of the test scans.", whole(r.Repeated)))
	}
	return t
}

func (r PositioningReport) lossTable() Table {
	t := Table{
		Title:  "Beacons lost, under " + string(placelab.Robust),
		Header: []string{"lost", "median m", "same scans, none lost", "p90 m", "located", "share", "within radius"},
		Notes: []string{
			fmt.Sprintf("Each row pools %d random draws, from seed %d.", r.Draws, r.Seed),
			fmt.Sprintf("The Place Lab paper finds that losing %d%% has a negligible effect on the error. Here:", claimedLoss),
		},
	}
	for _, row := range r.lossesOf(string(placelab.Robust)) {
		t.Rows = append(t.Rows, []string{
			fmt.Sprintf("%d%%", row.LostPercent), decimal(row.ifLocated(row.MedianM)), decimal(row.ifLocated(row.IntactMedianM)),
			decimal(row.ifLocated(row.P90M)), whole(int(math.Round(row.Located))), asPercent(row.LocatedShare), asPercent(row.ifLocated(row.WithinRadius)),
		})
	}
	for _, intact := range r.Rows {
		row, _ := r.Row(intact.Method, claimedLoss)
		t.Notes = append(t.Notes, fmt.Sprintf("  %s: median %s, p90 %s, scans located %s", intact.Method,
			changeFrom(intact.MedianM, row.ifLocated(row.MedianM)), changeFrom(intact.P90M, row.ifLocated(row.P90M)), changeFrom(intact.Located, row.Located)))
	}
	return t
}

func changeFrom(base, value float64) string { return formatted("%+.0f%%", 100*(value/base-1)) }

func (r PositioningReport) lossesOf(method string) []PositioningRow {
	return slices.DeleteFunc(slices.Clone(r.Losses), func(row PositioningRow) bool { return row.Method != method })
}

// WritePage writes the report as one HTML page that fetches nothing: its tables,
// the error against the share of beacons lost, and the Place Lab paper's figure 14 redrawn.
func (r PositioningReport) WritePage(w io.Writer) error {
	return page{Title: "Positioning benchmark", Headline: r.Headline(), Tables: r.Tables(), intro: positioningIntro, figures: r.figures()}.write(w)
}

func (r PositioningReport) figures() []figure {
	return []figure{
		r.lossFigure("Median error against beacons lost", "median error (m)", "%.1f m",
			"Only the scans that are still located count.", func(row PositioningRow) float64 { return row.MedianM }),
		r.lossFigure("90th percentile of error against beacons lost", "90th percentile (m)", "%.1f m",
			"Few scans are left at the right, so the lines are less sure there.", func(row PositioningRow) float64 { return row.P90M }),
		r.lossFigure("Scans located against beacons lost", "% of scans that heard anything", "%.1f%%",
			"Every method needs two known networks or a cell, so the lines overlap.", func(row PositioningRow) float64 { return 100 * row.LocatedShare }),
		r.availabilityFigure(),
	}
}

func (r PositioningReport) lossFigure(title, y, format, see string, value func(PositioningRow) float64) figure {
	f := figure{title: title, see: see, chart: chart{x: "% of beacons lost", y: y, lines: true}}
	for i, intact := range r.Rows {
		s := styledLine(i, intact.Method)
		for _, row := range r.lossesOf(intact.Method) {
			if row.Located > 0 {
				s.points = append(s.points, plotter.XY{X: float64(row.LostPercent), Y: value(row)})
			}
		}
		if claimed, _ := r.Row(intact.Method, claimedLoss); s.points != nil {
			f.add(s, fmt.Sprintf("%s, and %s with %d%% lost", formatted(format, value(intact)), formatted(format, claimed.ifLocated(value(claimed))), claimedLoss))
		}
	}
	return f
}

func (r PositioningReport) availabilityFigure() figure {
	const last = 95 // the worst fix would squeeze all the curves against the axis
	f := figure{
		number: 14, title: "Cumulative distribution of error, as beacons are lost", chart: chart{x: "error (m)", y: "% of scans located", lines: true},
		see: fmt.Sprintf("The method is %s. A curve farther to the left is better. Each ends at its %dth percentile.", placelab.Robust, last),
	}
	for i, lost := range []int{70, 50, claimedLoss, 0} {
		row, _ := r.Row(string(placelab.Robust), lost)
		if row.Located == 0 {
			continue
		}
		s := styledLine(i, fmt.Sprintf("%d%% lost", lost))
		for percent, metres := range row.PercentilesM[:min(len(row.PercentilesM), last+1)] {
			s.points = append(s.points, plotter.XY{X: metres, Y: float64(percent)})
		}
		f.add(s, fmt.Sprintf("median %.1f m", row.MedianM))
	}
	return f
}
