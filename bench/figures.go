package bench

import (
	_ "embed"
	"fmt"
	"image/color"
	"io"
	"slices"

	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"

	"github.com/michord/michord/bench/internal/render"
)

//go:embed intro.html
var intro string

// WriteHTML writes the report as a self-contained page: its tables, and the paper's figures 2
// to 6 redrawn. topology names the file that the delays came from, and is empty for a
// generated world.
func (r PlacementReport) WriteHTML(w io.Writer, topology string) error {
	return render.Page{
		Title: "Placement benchmark", Headline: r.headline(), Source: topology, Failures: r.failures(), Tables: r.tables(),
		Intro: intro, Figures: r.figures(),
	}.Write(w)
}

// A system has one colour in every chart, and a kind of read one pattern.
var (
	colours = map[System]color.RGBA{
		SystemChord: render.Orange, SystemChordOneHop: render.Ochre, SystemPaperLoad: render.Blue, SystemPaperActivity: render.Violet, SystemLoad: render.Green, SystemNear: render.Pink, SystemReaders: render.Slate, SystemAuto: render.Teal,
		SystemChordLeased: render.Brown, SystemAutoMirrored: render.Red,
	}
	dashes = map[ReadKind][]vg.Length{ReadStale: render.Dotted, ReadByRef: render.Dashed}
)

// seriesOf returns an empty series in a system's style. reads is empty for a series that
// describes the whole system.
func seriesOf(system System, reads ReadKind) render.Series {
	s := render.Series{Name: string(system), Colour: colours[system], Dashes: dashes[reads]}
	if reads != "" && system.effectiveReadKind(ReadStale) != ReadByKey {
		s.Name += ", " + string(reads)
	}
	return s
}

func (r PlacementReport) figures() []render.Figure {
	return []render.Figure{r.servedFigure(), r.rankedFigure(), r.storedFigure(), r.distributionFigure(), r.readerFigure()}
}

// systemsToDraw returns the systems that a figure wants. For each one that was not run it
// substitutes another that was.
func (r PlacementReport) systemsToDraw(wanted ...System) (cast []SystemReport) {
	for _, system := range slices.Concat(wanted, allSystems()) {
		s, ran := r.system(system)
		if ran && len(cast) < len(wanted) && !slices.ContainsFunc(cast, func(c SystemReport) bool { return c.System == system }) {
			cast = append(cast, s)
		}
	}
	return cast
}

// drawnRows returns the rows of a system that are worth a curve. Those are the stale reads of
// chord-onehop, which are the strongest baseline, and all but the stale reads of other
// systems.
func (r PlacementReport) drawnRows(system System) []PlacementRow {
	rows := r.rowsOf(system)
	drawn := slices.DeleteFunc(slices.Clone(rows), func(row PlacementRow) bool { return (row.Reads == ReadStale) != (system == SystemChordOneHop) })
	if len(drawn) == 0 {
		return rows
	}
	return drawn
}

func nodeSeries(system System, counts []int64) render.Series {
	s := seriesOf(system, "")
	for i, count := range counts {
		s.Points = append(s.Points, plotter.XY{X: float64(i + 1), Y: float64(count)})
	}
	return s
}

// unlessNoCopies returns the finding, or a note in its place if the system's nodes held no
// copies.
func unlessNoCopies(s SystemReport, found string) string {
	if s.maxStored() == 0 {
		return "no copies outside the pointers"
	}
	return found
}

const copiesNote = " Chord and the paper's systems keep one copy of an object, and the others three."

func (r PlacementReport) servedFigure() render.Figure {
	f := render.Figure{
		Number: 2, Title: "Reads served by each node", Chart: render.Chart{XLabel: "node", YLabel: "reads served"},
		Caption: "A flat band is an even load, and a mark far above it is a hot spot.",
	}
	for _, s := range r.systemsToDraw(SystemChord, SystemPaperLoad, SystemLoad) {
		f.Add(nodeSeries(s.System, s.Served), unlessNoCopies(s, "SD "+render.Decimal(r.balance(s.System).servedSD)))
	}
	return f
}

func (r PlacementReport) rankedFigure() render.Figure {
	f := render.Figure{
		Number: 3, Title: "Nodes ranked by objects stored", Chart: render.Chart{XLabel: "nodes, from the fullest to the emptiest", YLabel: "objects stored", Lines: true},
		Caption: "The flatter a line, the more evenly storage is spread." + copiesNote,
	}
	for _, s := range r.systemsToDraw(SystemChord, SystemPaperLoad) {
		ranked := slices.Sorted(slices.Values(s.Stored))
		slices.Reverse(ranked)
		f.Add(nodeSeries(s.System, ranked), unlessNoCopies(s, "SD "+render.Decimal(r.balance(s.System).storedSD)))
	}
	return f
}

func (r PlacementReport) storedFigure() render.Figure {
	f := render.Figure{
		Number: 4, Title: "Objects stored by each node", Chart: render.Chart{XLabel: "node", YLabel: "objects stored"},
		Caption: "Placing for speed can pile objects on a few central nodes: look for marks far above the rest of their kind." + copiesNote,
	}
	for _, s := range r.systemsToDraw(SystemChord, SystemPaperActivity, SystemAuto) {
		f.Add(nodeSeries(s.System, s.Stored), unlessNoCopies(s, fmt.Sprintf("the fullest node has %s times its fair share", render.Decimal(r.balance(s.System).maxShare))))
	}
	return f
}

func (r PlacementReport) distributionFigure() render.Figure {
	f := render.Figure{
		Number: 5, Title: "Cumulative distribution of read time", Chart: render.Chart{XLabel: "read time (ms)", YLabel: "% of reads", Lines: true},
		Caption: "A curve farther to the left is faster. Each ends at its 99th percentile.",
	}
	wanted := []System{SystemChord, SystemPaperActivity, SystemChordOneHop, SystemAuto}
	if r.Workload == WorkloadSites {
		wanted = sitesSystems()
	}
	for _, system := range r.systemsToDraw(wanted...) {
		for _, row := range r.drawnRows(system.System) {
			s := seriesOf(row.System, row.Reads)
			// The 100th percentile is left out, since one slow read would squeeze every curve.
			for percent, ms := range row.PercentilesMS[:min(len(row.PercentilesMS), 100)] {
				s.Points = append(s.Points, plotter.XY{X: ms, Y: float64(percent)})
			}
			f.Add(s, fmt.Sprintf("median %.0f ms", row.MedianMS))
		}
	}
	if f.Findings == nil {
		f.Caption = "No read succeeded."
	}
	return f
}

func (r PlacementReport) readerFigure() render.Figure {
	f := render.Figure{
		Number: 6, Title: "Each node's mean read time, against Chord's",
		Chart:   render.Chart{XLabel: "mean read time under chord (ms)", YLabel: "mean read time (ms)", Diagonal: true},
		Caption: "A mark is one node as a reader. Below the line x = y, it reads faster than it does under Chord.",
	}
	chord, _ := r.Row(SystemChord, ReadByKey)
	for _, system := range r.systemsToDraw(SystemChord, SystemPaperActivity, SystemAuto) {
		for _, row := range r.drawnRows(system.System) {
			if s, faster := readerSeries(chord, row); row.System != SystemChord && s.Points != nil {
				f.Add(s, fmt.Sprintf("%d of %d nodes are faster", faster, len(s.Points)))
			}
		}
	}
	if f.Findings == nil {
		f.Caption = "This figure needs reads from chord and from another system."
	}
	return f
}

// readerSeries returns a point for each node that read in both rows, and counts the nodes that
// were faster in row than in base.
func readerSeries(base, row PlacementRow) (s render.Series, faster int) {
	s = seriesOf(row.System, row.Reads)
	for node := range min(len(base.NodeMeansMS), len(row.NodeMeansMS)) {
		x, y := base.NodeMeansMS[node], row.NodeMeansMS[node]
		if x < 0 || y < 0 {
			continue
		}
		if s.Points = append(s.Points, plotter.XY{X: x, Y: y}); y < x {
			faster++
		}
	}
	return s, faster
}
