package topology

import (
	"slices"
	"strconv"

	"github.com/michord/michord/internal/formats/table"
)

// isEdgeList reports whether the table is an edge list, and not a square.
func (t *sheet) isEdgeList() bool {
	if t.labelsMatchHeader(t.header, t.head) {
		return false
	}
	if _, _, ok := namedEndpoints(t.header.Cells); ok {
		return true
	}
	if slices.ContainsFunc(t.header.Cells[min(1, len(t.header.Cells)):], func(h string) bool { return rankRTTHeading(h) == rttHeading }) {
		return true
	}
	names := 0
	for i, c := range t.columns {
		// Two nodes may well be named NA and None.
		if t.holdsNames(i) || i < 2 && len(t.columns) == 3 && c[missingCell] > 0 && c[numberCell] == 0 {
			names++
		}
	}
	if names > 0 {
		return names > 1
	}
	return len(t.columns) == 3 && t.listsNumberedNodes()
}

// listsNumberedNodes reports whether rows of three numbers, such as "0 1 12.5", are edges
// between numbered nodes, and not a square of three nodes.
func (t *sheet) listsNumberedNodes() bool {
	var square diagonalStats
	pairs := 0
	for i, row := range t.head {
		_, from := nodeNumber(row.Cell(0))
		if _, to := nodeNumber(row.Cell(1)); from && to {
			pairs++
		}
		if i < 3 {
			square.add(row.Cells, i)
		}
	}
	if pairs > 3 {
		return square.zeroRows < square.rows
	}
	return pairs >= min(3, len(t.head)) && square.minimalRows < square.rows
}

// hasNumberedHeader recognizes a header whose labels are numbers. It cannot test whether the
// first row equals the first column, since that is also true of any symmetric square.
func hasNumberedHeader(head []table.Row) bool {
	if len(head) < 3 {
		return false
	}
	first := head[0].Filled()
	if kindOf(first[0]) == numberCell {
		// Without a corner, the sign is a row too many, or rows one cell longer.
		var shifted diagonalStats
		for i, row := range head[1:] {
			shifted.add(row.Cells, i)
		}
		return countsUp(first) && (len(head[1].Filled()) == len(first)+1 ||
			shifted.minimalRows == shifted.rows && len(head) == min(len(first)+1, headRows))
	}
	if slices.ContainsFunc(first[1:], func(label string) bool { return !isInteger(label) }) ||
		!slices.Contains(first[1:], head[1].Cell(0)) {
		return false
	}
	// The corner of an unlabelled square is like the rest of its diagonal.
	corner, next := first[0], head[1].Cell(1)
	return countsUp(first[1:]) || corner != next && (kindOf(corner) != missingCell || kindOf(next) != missingCell)
}

// lastTitleIsARow recognizes the first row of a labelled lower triangle, which has a name but
// no number, and so was taken for a title. Without that row, the diagonal is one column too
// far right.
func (t *sheet) lastTitleIsARow() bool {
	if t.header.Cells != nil || len(t.titles) == 0 || !t.holdsNames(0) {
		return false
	}
	var plain, shifted diagonalStats
	for i, row := range t.head {
		plain.add(row.Cells[1:], i)
		shifted.add(row.Cells[1:], i+1)
	}
	title := t.titles[len(t.titles)-1]
	return !title.Comment && len(title.Cells) == t.width && shifted.zeroRows == shifted.rows && 2*plain.zeroRows < plain.rows
}

// hasNumberedRows recognizes a first column that numbers the rows.
func hasNumberedRows(head []table.Row) bool {
	var labels []string
	var shifted diagonalStats
	for i, row := range head {
		labels = append(labels, row.Cells[0])
		shifted.add(row.Cells[1:], i)
	}
	return countsUp(labels) && shifted.minimalRows == shifted.rows && len(head) == min(len(head[0].Filled())-1, headRows)
}

// countsUp reports whether labels are 0, 1, 2... or 1, 2, 3...
func countsUp(labels []string) bool {
	if len(labels) < 2 {
		return false
	}
	first := slices.Index([]string{"0", "1"}, labels[0])
	for i, label := range labels {
		if first < 0 || label != strconv.Itoa(first+i) {
			return false
		}
	}
	return true
}
