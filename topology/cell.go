package topology

import (
	"strings"
	"unicode"

	"github.com/michord/michord/internal/table"
)

type cellKind int

const (
	blankCell cellKind = iota
	// gapCell is a word for "no value". Where a name is due, it is a name.
	gapCell
	numberCell
	textCell
)

// cell is what the text of a cell would mean as an RTT.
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
	case "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "nil", `\n`, "inf", "+inf", "-inf", "infinity",
		"timeout", "-", "--", "\u2013", "\u2014", "?", "*":
		return cell{kind: gapCell}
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

// tally counts cells by kind.
type tally [textCell + 1]int

func tallyOf(cells []string) tally {
	var t tally
	for _, text := range cells {
		t[kindOf(text)]++
	}
	return t
}
