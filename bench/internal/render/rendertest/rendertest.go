// Package rendertest has assertions on the tables and pages of package render.
package rendertest

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/michord/michord/bench/internal/render"
)

// SelfContained fails the test if a page would fetch anything, run a script, show an undefined
// number, or use a black that ignores the theme. It returns the page.
func SelfContained(t *testing.T, page string) string {
	t.Helper()
	if bad := regexp.MustCompile(`NaN|[+-]Inf|<script|<link|<img|src=|href=|url\(|@import|<\?xml|#000000`).FindString(page); bad != "" {
		t.Errorf("the page has %s", bad)
	}
	return page
}

// WantRows fails the test unless each wanted row, with "|" between its cells, is in the table
// or is its header.
func WantRows(t *testing.T, table render.Table, want ...string) {
	t.Helper()
	lines := []string{strings.Join(table.Header, "|")}
	for _, row := range table.Rows {
		lines = append(lines, strings.Join(row, "|"))
	}
	for _, line := range want {
		if !slices.Contains(lines, line) {
			t.Errorf("%s is not among\n%s", line, strings.Join(lines, "\n"))
		}
	}
}
