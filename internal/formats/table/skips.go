package table

import (
	"fmt"
	"strconv"
	"strings"
)

// Reason says in a few words why a row was skipped. It is a constant, never the row's own
// text, so that Skips stays small.
type Reason string

// The reasons that this package gives.
const (
	CutShort     Reason = "cut short"
	TooFewCells  Reason = "too few cells"
	TooManyCells Reason = "too many cells"
	CommentedOut Reason = "commented out"
)

// namedLines is how many rows are named for each reason.
const namedLines = 3

// Skip counts the rows that were skipped for one reason.
type Skip struct {
	Reason Reason
	Count  int
	Lines  []int // of the first few
}

// String gives, for example, "skipped 7 rows (lines 4, 9, 12, ...): too few cells".
func (s Skip) String() string {
	var lines []string
	for _, n := range s.Lines {
		lines = append(lines, strconv.Itoa(n))
	}
	if s.Count > len(s.Lines) {
		lines = append(lines, "...")
	}
	plural := "s"
	if s.Count == 1 {
		plural = ""
	}
	return fmt.Sprintf("skipped %d row%s (line%[2]s %s): %s", s.Count, plural, strings.Join(lines, ", "), s.Reason)
}

// Skips has one entry for each reason, in the order in which they first arose.
type Skips []Skip

// Total is how many rows were skipped, for any reason.
func (s Skips) Total() int {
	total := 0
	for _, skip := range s {
		total += skip.Count
	}
	return total
}

// Add counts the row that begins on the given line.
func (s *Skips) Add(line int, reason Reason) {
	for i := range *s {
		if skip := &(*s)[i]; skip.Reason == reason {
			if skip.Count++; len(skip.Lines) < namedLines {
				skip.Lines = append(skip.Lines, line)
			}
			return
		}
	}
	*s = append(*s, Skip{Reason: reason, Count: 1, Lines: []int{line}})
}
