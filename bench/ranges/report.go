package ranges

import (
	_ "embed"
	"fmt"
	"io"
	"slices"

	"gonum.org/v1/plot/plotter"

	"github.com/michord/michord/bench/internal/render"
)

//go:embed intro.html
var intro string

// Text returns the report as the command prints it: a headline, and tables.
func (r Report) Text() string { return render.Text(r.headline(), r.tables(), nil) }

// headline says in one line what was run.
func (r Report) headline() string {
	line := fmt.Sprintf("Range indexes, seed %d: all %s queries matched brute force", r.Seed, render.Count(int(r.Checked)))
	if r.Quick {
		line += ". This quick run is too small to compare with the papers"
	}
	return line
}

// tables compares the kinds with each other, and then with their papers.
func (r Report) tables() (tables []render.Table) {
	ring := fmt.Sprintf("%s nodes (mean RTT %.0f ms)", render.Count(r.Nodes), r.MeanRTTMS)
	if r.Kinds != nil {
		tables = append(tables, r.Kinds.insertTable(), r.Kinds.queryTable())
	}
	if r.Latency != nil {
		tables = append(tables, r.Latency.latencyTable(ring))
	}
	if r.Boxes != nil {
		tables = append(tables, r.Boxes.queryTable(ring), r.Boxes.insertTable(), r.Boxes.grownTable())
	}
	for _, replay := range r.Replays {
		tables = append(tables, replay.table())
	}
	return tables
}

func (k *KindsReport) insertTable() render.Table {
	t := render.Table{
		Title:  fmt.Sprintf("Inserts and storage: %s keys of %d bits, one by one", render.Count(k.Keys), dastBits),
		Header: []string{"index", "gets", "puts", "stats", "rounds", "busiest object", "objects", "bytes/item", "largest object"},
		Labels: 1,
		Notes: []string{
			"Figures are means. A round is a step in the longest chain of calls. Basic is without hints, as in the papers.",
			"Busiest object is its gets for each operation. A stat, to notice a drop, follows one that met an absent segment.",
			fmt.Sprintf("PHT and DST have B=%d, and DAST has M=%d and N=%d.", dastBlock, comparedDAST.Fanout, comparedDAST.Level),
			"The DAST paper counts 7 gets and a put for PHT, 5 puts for DAST and 13 for DST. Its puts append, and need no get.",
		},
	}
	for _, row := range k.Rows {
		c := row.Insert
		t.Rows = append(t.Rows, []string{
			row.Name, render.Decimal(c.Gets.Mean), render.Decimal(c.Puts.Mean), render.Decimal(c.Stats.Mean), render.Decimal(c.Rounds.Mean), render.Percent(c.BusiestObject),
			render.Count(int(row.Objects)), render.Rounded(float64(row.Bytes) / float64(k.Keys)), render.Bytes(row.Largest),
		})
	}
	return t
}

func (k *KindsReport) queries() (all []KindQueries) {
	for _, row := range k.Rows {
		all = append(all, row.Queries...)
	}
	return all
}

func (k *KindsReport) queryTable() render.Table {
	all := k.queries()
	t := render.Table{
		Title: fmt.Sprintf("Queries of those keys: %s ranges with spans of %d to %d, and %s items on average",
			render.Count(all[0].Count), slices.Min(k.Spans), slices.Max(k.Spans), render.Rounded(all[0].Items.Mean)),
		Header: []string{"index", "gets", "stats", "rounds", "p90 rounds", "AoR obtained", "busiest object"},
		Labels: 1,
		Notes:  []string{"One handle made the inserts and the queries. AoR is the share of the items fetched that were wanted."},
	}
	for _, q := range all {
		t.Rows = append(t.Rows, []string{
			q.Name, render.Decimal(q.Gets.Mean), render.Decimal(q.Stats.Mean), render.Decimal(q.Rounds.Mean), render.Rounded(q.Rounds.P90), render.Percent(q.AoR), render.Percent(q.BusiestObject),
		})
	}
	return t
}

func (k *KindsReport) latencyTable(ring string) render.Table {
	t := render.Table{
		Title:  fmt.Sprintf("Latency on %s: %s keys with 1 KB each, and the same spans", ring, render.Count(k.Keys)),
		Header: []string{"index", "insert ms", "query ms", "p90 ms", "gets", "rounds", "busiest node", "stored"},
		Labels: 1,
		Notes: []string{
			fmt.Sprintf("Means of %s inserts and %s queries, from a handle on each node. Stored is for one copy.", render.Count(k.Rows[0].Insert.Count), render.Count(k.queries()[0].Count)),
			"Busiest node is the queries' calls at the successor with the most, over the mean.",
			"The DAST paper's Table IV, on OpenDHT: an insert takes 9.6 s in PHT, 4.5 in DAST and 6.7 in DST, and a query 15.9, 7.9 and 8.3.",
		},
	}
	for _, row := range k.Rows {
		insert, stored := render.Rounded(row.Insert.MS.Mean), render.Bytes(row.Bytes)
		for _, q := range row.Queries {
			t.Rows = append(t.Rows, []string{
				q.Name, insert, render.Rounded(q.MS.Mean), render.Rounded(q.MS.P90), render.Decimal(q.Gets.Mean), render.Decimal(q.Rounds.Mean), render.Decimal(q.BusiestNode), stored,
			})
			insert, stored = render.NotMeasured, render.NotMeasured
		}
	}
	return t
}

func (b *BoxesReport) queryTable(ring string) render.Table {
	warm := b.Rows[0].Query
	t := render.Table{
		Title:  fmt.Sprintf("Boxes on %s: a PHT of %s with B=%d, loaded in bulk", ring, placesOf(b.Places, b.Source), b.Block),
		Header: []string{"handle", "rounds", "p90 rounds", "ms", "p90 ms", "first item ms", "mean gets", "busiest node"},
		Labels: 1,
		Notes: []string{
			fmt.Sprintf("Medians of %s boxes of up to a degree, each around a place. The median box has %s.", render.Count(warm.Count), render.Rounded(warm.Items.Median)),
			"Warm is a handle on each node that has served other boxes. Cold is a new one, without and with the get that opens it.",
			"The Place Lab paper, on OpenDHT and other places: 2,520 ms, the first item at 800 ms, and 26.2 gets.",
		},
	}
	for _, row := range b.Rows {
		q := row.Query
		t.Rows = append(t.Rows, []string{
			row.Name, render.Rounded(q.Rounds.Median), render.Rounded(q.Rounds.P90), render.Rounded(q.MS.Median), render.Rounded(q.MS.P90), render.Rounded(q.FirstMS.Median),
			render.Decimal(q.Gets.Mean), render.Decimal(q.BusiestNode),
		})
	}
	return t
}

func (b *BoxesReport) insertTable() render.Table {
	t := render.Table{
		Title:  "Inserts into that index",
		Header: []string{"handle", "gets", "puts", "mean gets", "mean puts", "ms", "p90 ms"},
		Labels: 1,
		Notes: []string{
			fmt.Sprintf("Medians of %s inserts, one at a time. Every put is conditional.", render.Count(b.Rows[0].Insert.Count)),
			"The Place Lab paper: 765 ms on a hit in its cache, and 3,260 ms on a miss. Its binary search takes 6 gets.",
		},
	}
	for _, row := range b.Rows {
		c := row.Insert
		t.Rows = append(t.Rows, []string{
			row.Name, render.Rounded(c.Gets.Median), render.Rounded(c.Puts.Median), render.Float("%.2f", c.Gets.Mean), render.Float("%.2f", c.Puts.Mean),
			render.Rounded(c.MS.Median), render.Rounded(c.MS.P90),
		})
	}
	return t
}

func (b *BoxesReport) grownTable() render.Table {
	t := render.Table{
		Title:  "The same boxes, where the index grew by splits",
		Header: []string{"handle", "rounds", "p90 rounds", "mean gets"},
		Labels: 1,
		Notes:  []string{"Medians, in memory. The places were added a tenth more at a time, so hints may lag behind the splits."},
	}
	for _, row := range b.Grown {
		t.Rows = append(t.Rows, []string{row.Name, render.Rounded(row.Query.Rounds.Median), render.Rounded(row.Query.Rounds.P90), render.Decimal(row.Query.Gets.Mean)})
	}
	return t
}

// WriteHTML writes the report as a self-contained page: a map of the leaves of a PHT of
// places, the tables, and the DAST paper's figures 5 and 6 redrawn. topology names the file of
// delays, if there was one.
func (r Report) WriteHTML(w io.Writer, topology string) error {
	p := render.Page{Title: "Range index benchmark", Headline: r.headline(), Source: topology, Tables: r.tables(), Intro: intro}
	if r.Map != nil {
		p.Intro += r.Map.html()
	}
	if r.Kinds != nil {
		p.Figures = append(p.Figures, r.Kinds.spanFigure(5, "Gets for a range, by span", "gets", meanGets))
	}
	if r.Latency != nil {
		p.Figures = append(p.Figures, r.Latency.spanFigure(6, "Time for a range, by span", "ms", func(c IndexCost) float64 { return c.MS.Mean }))
	}
	return p.Write(w)
}

func (k *KindsReport) spanFigure(number int, title, unit string, value func(IndexCost) float64) render.Figure {
	f := render.Figure{
		Number: number, Title: title, Chart: render.Chart{XLabel: "span", YLabel: "mean " + unit, Lines: true},
		Caption: "It is numbered as in the DAST paper, and lower is better. An RDHT, which gets each item by itself, is only in the tables.",
	}
	for _, q := range k.queries() {
		if !slices.Contains([]string{"pht", "pht basic", "dast", "dst"}, q.Name) {
			continue
		}
		s := render.StyledLine(len(f.Findings), q.Name)
		for i, c := range q.BySpan {
			s.Points = append(s.Points, plotter.XY{X: float64(k.Spans[i]), Y: value(c)})
		}
		f.Add(s, fmt.Sprintf("%.1f %s", value(q.IndexCost), unit))
	}
	return f
}
