package bench

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
)

//go:embed page.html
var pageTemplate string

// page is any report as one HTML page that fetches nothing.
type page struct {
	Title, Headline string
	// Source names the user's input, and is empty where it was generated.
	Source   string
	Failures []string
	Tables   []Table
	// intro is the template of the opening paragraphs, which is given the page.
	intro   string
	figures []figure
}

// figure is a chart with its caption.
type figure struct {
	// number is that of the paper's figure that this redraws, or zero.
	number int
	title  string
	// see says how to read the chart, or why there is none. found has this run's
	// result for each series.
	see   string
	found []string
	chart chart
}

func (f *figure) add(s series, found string) {
	f.chart.series, f.found = append(f.chart.series, s), append(f.found, s.name+": "+found)
}

type drawnFigure struct {
	Number         int
	Title, Caption string
	Found          []string
	SVG            template.HTML // empty where the run gives nothing to draw
}

func (p page) write(w io.Writer) error {
	var figures []drawnFigure
	for _, f := range p.figures {
		drawn := drawnFigure{Number: f.number, Title: f.title, Caption: f.see, Found: f.found}
		if f.chart.series != nil {
			var err error
			if drawn.SVG, err = f.chart.svg(); err != nil {
				return fmt.Errorf("figure %q: %w", f.title, err)
			}
		}
		figures = append(figures, drawn)
	}
	layout, err := template.New("page").Parse(pageTemplate)
	if err != nil {
		return err
	}
	if _, err := layout.New("intro").Parse(p.intro); err != nil {
		return err
	}
	return layout.Execute(w, struct {
		page
		Figures []drawnFigure
	}{p, figures})
}
