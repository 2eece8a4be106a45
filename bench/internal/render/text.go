package render

import (
	"fmt"
	"slices"
	"strings"
)

// Text lays out a report for a terminal. The result has no final newline.
func Text(headline string, tables []Table, failures []string) string {
	lines := []string{headline}
	for _, t := range tables {
		lines = slices.Concat(lines, []string{"", t.Title}, aligned(t), t.Notes)
	}
	if len(failures) > 0 {
		lines = append(lines, "", "Failures:")
	}
	for _, failure := range failures {
		lines = append(lines, "  - "+strings.ReplaceAll(failure, "\n", `\n`))
	}
	return strings.Join(lines, "\n")
}

// aligned returns a table's lines, with labels aligned left and figures right.
func aligned(t Table) (lines []string) {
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
