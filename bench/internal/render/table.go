package render

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"
)

// Table is a part of a report, worded for people. A terminal and the page show the same ones.
type Table struct {
	Title string
	// Header and each of Rows have the same length. Their first Labels cells are
	// words, and the rest figures.
	Header []string
	Rows   [][]string
	Labels int
	Notes  []string
}

// NotMeasured stands in a cell for a figure that the run does not give.
const NotMeasured = "-"

func (t Table) WithoutEmptyColumns() Table {
	for column := len(t.Header) - 1; column >= t.Labels; column-- {
		if slices.ContainsFunc(t.Rows, func(row []string) bool { return row[column] != NotMeasured }) {
			continue
		}
		t.Header = slices.Delete(t.Header, column, column+1)
		for i, row := range t.Rows {
			t.Rows[i] = slices.Delete(row, column, column+1)
		}
	}
	return t
}

func Count(n int) string { return humanize.Comma(int64(n)) }

func Bytes(bytes int64) string {
	return strings.Replace(humanize.IBytes(uint64(max(bytes, 0))), ".0 ", " ", 1)
}

func Decimal(value float64) string { return Float("%.1f", value) }

func Ratio(value, base float64) string { return Float("%.2f", value/base) }

func Float(format string, value float64) string {
	if math.IsNaN(value) || math.IsInf(value, 0) {
		return NotMeasured
	}
	return fmt.Sprintf(format, value)
}

func Percent(share float64) string { return Float("%.1f%%", 100*share) }

func Rounded(value float64) string { return Count(int(value + 0.5)) }

// OneOf lists the choices for a message.
func OneOf[T ~string](choices []T) string {
	words := make([]string, len(choices))
	for i, c := range choices {
		words[i] = string(c)
	}
	return english.OxfordWordSeries(words, "or")
}
