package bench

import (
	_ "embed"
	"fmt"
	"image/color"
	"io"
	"slices"

	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
)

//go:embed placement.html
var placementIntro string

// WritePage writes the report as one HTML page that fetches nothing: its tables,
// and the miChord paper's figures 2 to 6 redrawn. topology names the file that the
// delays came from, and is empty for a generated world.
func (r PlacementReport) WritePage(w io.Writer, topology string) error {
	return page{
		Title: "Placement benchmark", Headline: r.Headline(), Source: topology, Failures: r.Failures(), Tables: r.Tables(),
		intro: placementIntro, figures: r.figures(),
	}.write(w)
}

// A system has one colour in every chart, and a kind of read one pattern.
var (
	colours = map[System]color.RGBA{
		Chord: orange, ChordOneHop: ochre, PaperLoad: blue, PaperActivity: violet, Load: green, Near: pink, Readers: slate, Auto: teal,
	}
	dashes = map[ReadKind][]vg.Length{Stale: dotted, ByRef: dashed}
)

// seriesOf takes no kind of read where the series is of the whole system.
func seriesOf(system System, reads ReadKind) series {
	s := series{name: string(system), colour: colours[system], dashes: dashes[reads]}
	if reads != "" && system.kindOf(Stale) != ByKey {
		s.name += ", " + string(reads)
	}
	return s
}

func (r PlacementReport) figures() []figure {
	return []figure{r.servedFigure(), r.rankedFigure(), r.storedFigure(), r.distributionFigure(), r.readerFigure()}
}

// cast returns the systems that a figure wants. Others stand in for those that were not run.
func (r PlacementReport) cast(wanted ...System) (cast []SystemReport) {
	for _, system := range slices.Concat(wanted, Systems()) {
		s, ran := r.system(system)
		if ran && len(cast) < len(wanted) && !slices.ContainsFunc(cast, func(c SystemReport) bool { return c.System == system }) {
			cast = append(cast, s)
		}
	}
	return cast
}

// drawnRows leaves out a system's stale reads, but for the baseline that they make.
func (r PlacementReport) drawnRows(system System) []PlacementRow {
	rows := r.rowsOf(system)
	drawn := slices.DeleteFunc(slices.Clone(rows), func(row PlacementRow) bool { return (row.Reads == Stale) != (system == ChordOneHop) })
	if len(drawn) == 0 {
		return rows
	}
	return drawn
}

func byNode(system System, counts []int64) series {
	s := seriesOf(system, "")
	for i, count := range counts {
		s.points = append(s.points, plotter.XY{X: float64(i + 1), Y: float64(count)})
	}
	return s
}

// ifHeld is what was found of a system, unless its nodes held no copies.
func ifHeld(s SystemReport, found string) string {
	if s.most() == 0 {
		return "no copies outside the pointers"
	}
	return found
}

const copiesNote = " Chord and the paper's systems keep one copy of an object, and the others three."

func (r PlacementReport) servedFigure() figure {
	f := figure{
		number: 2, title: "Reads served by each node", chart: chart{x: "node", y: "reads served"},
		see: "A flat band is an even load, and a mark far above it is a hot spot.",
	}
	for _, s := range r.cast(Chord, PaperLoad, Load) {
		f.add(byNode(s.System, s.Served), ifHeld(s, "SD "+decimal(r.balance(s.System).servedSD)))
	}
	return f
}

func (r PlacementReport) rankedFigure() figure {
	f := figure{
		number: 3, title: "Nodes ranked by objects stored", chart: chart{x: "nodes, from the fullest to the emptiest", y: "objects stored", lines: true},
		see: "The flatter a line, the more evenly storage is spread." + copiesNote,
	}
	for _, s := range r.cast(Chord, PaperLoad) {
		ranked := slices.Sorted(slices.Values(s.Stored))
		slices.Reverse(ranked)
		f.add(byNode(s.System, ranked), ifHeld(s, "SD "+decimal(r.balance(s.System).storedSD)))
	}
	return f
}

func (r PlacementReport) storedFigure() figure {
	f := figure{
		number: 4, title: "Objects stored by each node", chart: chart{x: "node", y: "objects stored"},
		see: "Placing for speed can pile objects on a few central nodes: look for marks far above the rest of their kind." + copiesNote,
	}
	for _, s := range r.cast(Chord, PaperActivity, Auto) {
		f.add(byNode(s.System, s.Stored), ifHeld(s, fmt.Sprintf("the fullest node has %s times its fair share", decimal(r.balance(s.System).maxShare))))
	}
	return f
}

func (r PlacementReport) distributionFigure() figure {
	f := figure{
		number: 5, title: "Cumulative distribution of read time", chart: chart{x: "read time (ms)", y: "% of reads", lines: true},
		see: "A curve farther to the left is faster. Each ends at its 99th percentile.",
	}
	for _, system := range r.cast(Chord, PaperActivity, ChordOneHop, Auto) {
		for _, row := range r.drawnRows(system.System) {
			s := seriesOf(row.System, row.Reads)
			// The one slowest read would squeeze all the curves against the axis.
			for percent, ms := range row.PercentilesMS[:min(len(row.PercentilesMS), 100)] {
				s.points = append(s.points, plotter.XY{X: ms, Y: float64(percent)})
			}
			f.add(s, fmt.Sprintf("median %.0f ms", row.MedianMS))
		}
	}
	if f.found == nil {
		f.see = "No read succeeded."
	}
	return f
}

func (r PlacementReport) readerFigure() figure {
	f := figure{
		number: 6, title: "Each node's mean read time, against Chord's",
		chart: chart{x: "mean read time under chord (ms)", y: "mean read time (ms)", diagonal: true},
		see:   "A mark is one node as a reader. Below the line x = y, it reads faster than it does under Chord.",
	}
	chord, _ := r.Row(Chord, ByKey)
	for _, system := range r.cast(Chord, PaperActivity, Auto) {
		for _, row := range r.drawnRows(system.System) {
			if s, faster := against(chord, row); row.System != Chord && s.points != nil {
				f.add(s, fmt.Sprintf("%d of %d nodes are faster", faster, len(s.points)))
			}
		}
	}
	if f.found == nil {
		f.see = "This figure needs reads from chord and from another system."
	}
	return f
}

// against has a point for each node that read in both rows, and counts those that were faster in the second.
func against(base, row PlacementRow) (s series, faster int) {
	s = seriesOf(row.System, row.Reads)
	for node := range min(len(base.NodeMeansMS), len(row.NodeMeansMS)) {
		x, y := base.NodeMeansMS[node], row.NodeMeansMS[node]
		if x < 0 || y < 0 {
			continue
		}
		if s.points = append(s.points, plotter.XY{X: x, Y: y}); y < x {
			faster++
		}
	}
	return s, faster
}
