package render

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
)

//go:embed page.html
var pageTemplate string

// Page is a report as a self-contained HTML page.
type Page struct {
	Title, Headline string
	// Source names the user's input, and is empty where it was generated.
	Source   string
	Failures []string
	Tables   []Table
	// Intro is an HTML template for the opening paragraphs. It is executed on the Page, and so
	// must hold no text from a user.
	Intro   string
	Figures []Figure
}

// Figure is a chart with its caption.
type Figure struct {
	// Number is the number of the paper's figure that this one redraws, or zero.
	Number int
	Title  string
	// Caption says how to read the chart, or why there is none. Findings has this run's result for
	// each series.
	Caption  string
	Findings []string
	Chart    Chart
}

// Add adds a series to the chart, and its finding to the caption.
func (f *Figure) Add(s Series, found string) {
	f.Chart.Series, f.Findings = append(f.Chart.Series, s), append(f.Findings, s.Name+": "+found)
}

type drawnFigure struct {
	Number         int
	Title, Caption string
	Found          []string
	SVG            template.HTML // empty where the run gives nothing to draw
}

// Write draws the charts, and writes the page.
func (p Page) Write(w io.Writer) error {
	var figures []drawnFigure
	for _, f := range p.Figures {
		drawn := drawnFigure{Number: f.Number, Title: f.Title, Caption: f.Caption, Found: f.Findings}
		if f.Chart.Series != nil {
			var err error
			if drawn.SVG, err = f.Chart.svg(); err != nil {
				return fmt.Errorf("figure %q: %w", f.Title, err)
			}
		}
		figures = append(figures, drawn)
	}
	layout, err := template.New("page").Parse(pageTemplate)
	if err != nil {
		return err
	}
	if _, err := layout.New("intro").Parse(p.Intro); err != nil {
		return err
	}
	return layout.Execute(w, struct {
		Page
		Figures []drawnFigure
	}{p, figures})
}
