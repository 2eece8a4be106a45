package bench

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
)

//go:embed page.html
var pageTemplate string

// page is what the template is given.
type page struct {
	Headline, Topology string
	Failures           []string
	Tables             []Table
	Figures            []pageFigure
}

type pageFigure struct {
	Number         int
	Title, Caption string
	Found          []string
	SVG            template.HTML // empty where the run gives nothing to draw
}

// WritePage writes the report as one HTML page that fetches nothing: its tables,
// and the miChord paper's figures 2 to 6 redrawn. topology names the file that the
// delays came from, and is empty for a generated world.
func (r PlacementReport) WritePage(w io.Writer, topology string) error {
	p := page{Headline: r.Headline(), Topology: topology, Failures: r.Failures(), Tables: r.Tables()}
	for _, f := range r.figures() {
		drawn := pageFigure{Number: f.number, Title: f.title, Caption: f.see, Found: f.found}
		if f.chart.series != nil {
			var err error
			if drawn.SVG, err = f.chart.svg(); err != nil {
				return fmt.Errorf("figure %d: %w", f.number, err)
			}
		}
		p.Figures = append(p.Figures, drawn)
	}
	layout, err := template.New("page").Parse(pageTemplate)
	if err != nil {
		return err
	}
	return layout.Execute(w, p)
}
