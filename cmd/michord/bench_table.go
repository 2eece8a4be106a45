package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/michord/michord/bench"
)

// tabulate sets a report as lines of text.
func tabulate(headline string, tables []bench.Table) []string {
	lines := []string{headline}
	for _, t := range tables {
		lines = slices.Concat(lines, []string{"", t.Title}, aligned(t), t.Notes)
	}
	return lines
}

// aligned sets a table's labels to the left, and its figures to the right.
func aligned(t bench.Table) (lines []string) {
	rows := append([][]string{t.Header}, t.Rows...)
	widths := make([]int, len(t.Header))
	for _, row := range rows {
		for i, cell := range row {
			widths[i] = max(widths[i], len(cell))
		}
	}
	for _, row := range rows {
		var line strings.Builder
		for i, cell := range row {
			if i < t.Labels {
				fmt.Fprintf(&line, "  %-*s", widths[i], cell)
			} else {
				fmt.Fprintf(&line, "  %*s", widths[i], cell)
			}
		}
		lines = append(lines, line.String())
	}
	return lines
}
