// Package render lays out the experiments' reports: as text for a terminal, and as a
// self-contained HTML page with charts. Both show the same tables.
package render

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"
)

// Table is one table of a report, with its figures already formatted.
type Table struct {
	Title string
	// Header and each of Rows have the same length. The first Labels cells of each are words,
	// which are aligned left. The rest are figures, which are aligned right.
	Header []string
	Rows   [][]string
	Labels int
	Notes  []string
}

// NotMeasured stands in a cell for a figure that the run does not give.
const NotMeasured = "-"

// WithoutEmptyColumns removes each column of figures in which every cell is NotMeasured. It
// reuses t's slices.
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

// Count formats n with separators between thousands.
func Count(n int) string { return humanize.Comma(int64(n)) }

// Bytes formats a size in binary units, such as "8 KiB".
func Bytes(bytes int64) string {
	return strings.Replace(humanize.IBytes(uint64(max(bytes, 0))), ".0 ", " ", 1)
}

// Decimal formats value with one decimal place.
func Decimal(value float64) string { return Float("%.1f", value) }

// Ratio formats value divided by base, with two decimal places.
func Ratio(value, base float64) string { return Float("%.2f", value/base) }

// Float formats value, or returns NotMeasured if it is NaN or infinite.
func Float(format string, value float64) string {
	if math.IsNaN(value) || math.IsInf(value, 0) {
		return NotMeasured
	}
	return fmt.Sprintf(format, value)
}

// Percent formats a share of 1 as a percentage.
func Percent(share float64) string { return Float("%.1f%%", 100*share) }

// Rounded formats a value that is not negative as the nearest whole number.
func Rounded(value float64) string { return Count(int(value + 0.5)) }

// OneOf lists choices for an error message, as in "a, b, or c".
func OneOf[T ~string](choices []T) string {
	words := make([]string, len(choices))
	for i, c := range choices {
		words[i] = string(c)
	}
	return english.OxfordWordSeries(words, "or")
}
