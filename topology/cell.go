package topology

import (
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/michord/michord/internal/formats/table"
)

type cellKind int

const (
	blankCell cellKind = iota
	// missingCell is a word for "no value", such as NA. In a column of names, it is a name.
	missingCell
	numberCell
	textCell
)

// cell is the text of a table's cell, parsed as an RTT.
type cell struct {
	kind   cellKind
	number table.Number
	unit   Unit // where the cell has its own, as in "12 ms"
}

func parseCell(text string) cell {
	if text == "" {
		return cell{kind: blankCell}
	}
	if n, ok := table.ParseNumber(text); ok {
		return cell{kind: numberCell, number: n}
	}
	lower := strings.ToLower(text)
	switch lower {
	case "nan", "-nan", "na", "n/a", "#n/a", "#div/0!", "<na>", "null", "none", "nil", `\n`, "inf", "+inf", "-inf", "infinity",
		"timeout", "-", "--", "\u2013", "\u2014", "?", "*":
		return cell{kind: missingCell}
	}
	digits := strings.TrimRightFunc(lower, unicode.IsLetter)
	if unit := unitNamed(lower[len(digits):]); unit != "" {
		if n, ok := table.ParseNumber(strings.TrimSpace(digits)); ok {
			return cell{kind: numberCell, number: n, unit: unit}
		}
	}
	return cell{kind: textCell}
}

func kindOf(text string) cellKind { return parseCell(text).kind }

// nodeNumber returns the plain spelling of a cell that could number a node. A
// program that keeps such numbers as floats writes 7 as "7.0" or "7e+00".
func nodeNumber(text string) (string, bool) {
	if isInteger(text) {
		return text, true
	}
	n, ok := table.ParseNumber(text)
	if !ok || n.Value < 0 || n.Value > math.MaxInt32 || n.Value != math.Trunc(n.Value) {
		return "", false
	}
	return strconv.Itoa(int(n.Value)), true
}

func isInteger(text string) bool { return text != "" && strings.Trim(text, "0123456789") == "" }

// isSummaryLabel recognizes the label of a spreadsheet's last row.
func isSummaryLabel(text string) bool {
	return slices.Contains([]string{"total", "totals", "grand total", "sum", "mean", "average", "median"}, strings.ToLower(text))
}

// isTruncated reports whether the file was cut off in this row: before it has width cells, or
// in the middle of a number.
func isTruncated(row table.Row, width int) bool {
	if !row.Unterminated {
		return false
	}
	last := row.Cell(width - 1)
	return len(row.Cells) < width ||
		len(row.Cells) == width && kindOf(last) == textCell && kindOf(strings.TrimPrefix(last, `"`)+"0") == numberCell
}

// kindCounts counts cells by kind.
type kindCounts [textCell + 1]int

func countKinds(cells []string) kindCounts {
	var t kindCounts
	for _, text := range cells {
		t[kindOf(text)]++
	}
	return t
}
