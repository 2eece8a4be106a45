package render

import (
	"fmt"
	"html/template"
	"image/color"
	"slices"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

const chartWidth, chartHeight, legendWidth vg.Length = 680, 300, 135

// headroom keeps the highest mark off the edge.
const headroom = 1.04

// Chart plots series on axes that start at zero.
type Chart struct {
	XLabel, YLabel string // the axes' labels
	Series         []Series
	// Lines joins each series' points, in place of marking them.
	Lines bool
	// Diagonal adds the line x = y.
	Diagonal bool
}

// Series is one line, or one set of marks, in a Chart.
type Series struct {
	Name   string
	Colour color.RGBA
	Dashes []vg.Length // nil for a solid line
	Points plotter.XYs
}

var (
	// These colours are visible on both light and dark pages.
	Orange = color.RGBA{0xe0, 0x5a, 0x1b, 0xff}
	Ochre  = color.RGBA{0xb8, 0x90, 0x00, 0xff}
	Blue   = color.RGBA{0x2f, 0x8f, 0xe0, 0xff}
	Violet = color.RGBA{0x9a, 0x6a, 0xe0, 0xff}
	Green  = color.RGBA{0x6a, 0xa0, 0x1e, 0xff}
	Pink   = color.RGBA{0xd8, 0x5c, 0xa0, 0xff}
	Slate  = color.RGBA{0x7c, 0x8c, 0xa0, 0xff}
	Teal   = color.RGBA{0x00, 0xa0, 0x88, 0xff}
	Brown  = color.RGBA{0xa0, 0x70, 0x50, 0xff}
	Red    = color.RGBA{0xd8, 0x30, 0x48, 0xff}

	gridColour = color.NRGBA{0x80, 0x80, 0x80, 0x40}

	// Shapes and dashes tell a chart's series apart without their colours.
	shapes         = []draw.GlyphDrawer{draw.CircleGlyph{}, draw.PyramidGlyph{}, draw.BoxGlyph{}, draw.RingGlyph{}}
	Dotted, Dashed = []vg.Length{1.5, 2.5}, []vg.Length{6, 3}
)

// svg returns the chart as an SVG element. The labels and the names of series must not come
// from a user.
func (c Chart) svg() (template.HTML, error) {
	p := newPlot(c.XLabel, c.YLabel)
	legend := plot.NewLegend()
	legend.Top, legend.Left, legend.Padding, legend.TextStyle.Font = true, true, 4, sansSerif(11)
	for i, s := range c.Series {
		line, marks, err := plotter.NewLinePoints(s.Points)
		if err != nil {
			return "", fmt.Errorf("drawing %s: %w", s.Name, err)
		}
		line.LineStyle = draw.LineStyle{Color: s.Colour, Width: 1.8, Dashes: s.Dashes}
		marks.GlyphStyle = draw.GlyphStyle{Color: s.Colour, Radius: 2.2, Shape: shapes[i%len(shapes)]}
		if c.Lines {
			p.Add(line)
			legend.Add(s.Name, line)
		} else {
			p.Add(marks)
			legend.Add(s.Name, marks)
		}
	}
	p.X.Min, p.Y.Min = 0, 0
	if c.Diagonal {
		p.Y.Max = max(p.X.Max, p.Y.Max)
		line := &plotter.Line{XYs: plotter.XYs{{}, {X: p.X.Max, Y: p.X.Max}}, LineStyle: plotter.DefaultLineStyle}
		p.Add(line)
		legend.Add("x = y", line)
	}
	p.X.Max, p.Y.Max = max(p.X.Max, 1), max(headroom*p.Y.Max, 1)

	canvas := vgsvg.New(chartWidth, chartHeight)
	all := draw.Crop(draw.New(canvas), 2, 0, 2, -6)
	p.Draw(draw.Crop(all, 0, -legendWidth, 0, 0))
	legend.Draw(draw.Crop(all, chartWidth-legendWidth+12, 0, 0, 0))
	var file strings.Builder
	if _, err := canvas.WriteTo(&file); err != nil {
		return "", err
	}
	// Black is replaced with the page's text colour, so that the chart suits a dark theme too.
	_, element, _ := strings.Cut(strings.ReplaceAll(file.String(), "#000000", "currentColor"), "<svg")
	return template.HTML("<svg" + element), nil
}

func newPlot(x, y string) *plot.Plot {
	p := plot.New()
	p.BackgroundColor = nil
	p.X.Label.Text, p.Y.Label.Text = x, y
	for _, axis := range []*plot.Axis{&p.X, &p.Y} {
		axis.Label.TextStyle.Font, axis.Tick.Label.Font, axis.Label.Padding = sansSerif(11), sansSerif(10), 6
		axis.Tick.Marker = plot.TickerFunc(roundTicks)
	}
	grid := plotter.NewGrid()
	grid.Horizontal.Color, grid.Vertical.Color = gridColour, gridColour
	p.Add(grid)
	return p
}

func sansSerif(size vg.Length) font.Font {
	return font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
}

// roundTicks marks an axis from zero to at least 1, at multiples of 1, 2 or 5 times a power of ten.
func roundTicks(_, end float64) (ticks []plot.Tick) {
	const most = 8
	step := 1
	for factors := []int{1, 2, 5}; ; step *= 10 {
		if i := slices.IndexFunc(factors, func(f int) bool { return end <= float64(most*f*step) }); i >= 0 {
			step *= factors[i]
			break
		}
	}
	for at := 0; float64(at) <= end; at += step {
		ticks = append(ticks, plot.Tick{Value: float64(at), Label: Count(at)})
	}
	return ticks
}

// lineStyles tell apart the lines of one chart.
var lineStyles = []struct {
	colour color.RGBA
	dashes []vg.Length
}{{Slate, Dotted}, {Orange, Dashed}, {Violet, []vg.Length{8, 3, 1.5, 3}}, {Teal, nil}}

// StyledLine returns an empty series in the style of a chart's ith line.
func StyledLine(i int, name string) Series {
	style := lineStyles[i%len(lineStyles)]
	return Series{Name: name, Colour: style.colour, Dashes: style.dashes}
}
