package bench

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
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

// notMeasured stands in a cell for a figure that the run does not give.
const notMeasured = "-"

func (t Table) withoutEmptyColumns() Table {
	for column := len(t.Header) - 1; column >= t.Labels; column-- {
		if slices.ContainsFunc(t.Rows, func(row []string) bool { return row[column] != notMeasured }) {
			continue
		}
		t.Header = slices.Delete(t.Header, column, column+1)
		for i, row := range t.Rows {
			t.Rows[i] = slices.Delete(row, column, column+1)
		}
	}
	return t
}

func whole(n int) string { return humanize.Comma(int64(n)) }

func byteSize(bytes int64) string {
	return strings.Replace(humanize.IBytes(uint64(max(bytes, 0))), ".0 ", " ", 1)
}

func measuredSize(bytes int64, per string) string {
	if bytes <= 0 {
		return notMeasured
	}
	return humanize.IBytes(uint64(bytes)) + per
}

func decimal(value float64) string { return formatted("%.1f", value) }

func ratio(value, base float64) string { return formatted("%.2f", value/base) }

func formatted(format string, value float64) string {
	if math.IsNaN(value) || math.IsInf(value, 0) {
		return notMeasured
	}
	return fmt.Sprintf(format, value)
}

func asPercent(share float64) string { return formatted("%.1f%%", 100*share) }

func rounded(value float64) string { return whole(int(value + 0.5)) }
