package topology

import (
	"slices"
	"strings"

	"github.com/michord/michord/internal/formats/table"
)

// labelKey normalizes a label, so that a node's row and column have the same key even if they
// are spelled differently.
func labelKey(label string) string {
	return strings.ToLower(table.Name(label[:min(len(label), maxNameBytes)]))
}

// labelSet is a set of labels, by labelKey. It never holds the blank label.
type labelSet map[string]bool

func newLabelSet(labels []string) labelSet {
	set := labelSet{}
	for _, label := range labels {
		set[labelKey(label)] = true
	}
	delete(set, "")
	return set
}

func labelsOf(rows []table.Row, column int) labelSet {
	var labels []string
	for _, row := range rows {
		labels = append(labels, row.Cell(column))
	}
	return newLabelSet(labels)
}

func (s labelSet) has(label string) bool { return s[labelKey(label)] }

// labelsMost reports whether most of the rows have one of s in the given column.
func (s labelSet) labelsMost(rows []table.Row, column int) bool {
	labelled := 0
	for _, row := range rows {
		if s.has(row.Cell(column)) {
			labelled++
		}
	}
	return 2*labelled > len(rows)
}

// labelsMatchHeader reports whether most of the rows begin with a label from header,
// and go on with values.
func (t *sheet) labelsMatchHeader(header table.Row, rows []table.Row) bool {
	return !t.holdsNames(1) && newLabelSet(header.Cells).labelsMost(rows, 0)
}

// arrange brings a labelled square to its usual form: the column of labels first, and no blank
// margins or columns of remarks.
func (t *sheet) arrange() {
	if t.hasBlankLabels() {
		t.dropBlankLabels()
		return
	}
	if _, _, listed := namedEndpoints(t.header.Cells); listed || len(t.header.Cells) < len(t.columns) {
		return
	}
	headings := newLabelSet(t.header.Cells)
	var names labelSet
	for i := range t.columns {
		if t.holdsNames(i) && headings.labelsMost(t.head, i) {
			// If the column of labels is itself headed by a node's name, the header lacks its corner
			// cell, and the columns are already in order.
			if names = labelsOf(t.head, i); !names.has(t.header.Cell(i)) {
				t.order = []int{i}
			}
			break
		}
	}
	if t.order == nil {
		return
	}
	for i, heading := range t.header.Cells {
		margin := heading == "" && !t.holdsNumbers(i)
		if i != t.order[0] && !margin && (names.has(heading) || !t.holdsNames(i)) {
			t.order = append(t.order, i)
		}
	}
	t.originalWidth = len(t.header.Cells)
	t.header = t.arranged(t.header)
	t.arrangeHead()
}

// hasBlankLabels recognizes a square with an empty column where its rows' names would be. An
// upper triangle also begins with an empty column, so the test is whether the diagonal is one
// column too far right.
func (t *sheet) hasBlankLabels() bool {
	if _, _, listed := namedEndpoints(t.header.Cells); listed || t.holdsNames(1) || t.holdsNames(2) {
		return false
	}
	var plain, shifted diagonalStats
	for i, row := range t.head[:min(len(t.head), max(len(t.columns)-1, 0))] {
		if row.Cell(0) != "" {
			return false
		}
		plain.add(row.Cells, i)
		shifted.add(row.Cells[1:], i)
	}
	return 2*plain.zeroRows <= plain.rows && 2*shifted.smallRows > shifted.rows
}

// dropBlankLabels removes that empty column. The rows then take their names from the header,
// in order.
func (t *sheet) dropBlankLabels() {
	for i := 1; i < len(t.columns); i++ {
		t.order = append(t.order, i)
	}
	if t.originalWidth = len(t.columns); len(t.header.Filled()) >= t.originalWidth {
		t.header = t.arranged(t.header)
	}
	t.arrangeHead()
}

func (t *sheet) arrangeHead() {
	for i, row := range t.head {
		t.head[i] = t.arranged(row)
	}
	t.countColumns()
}

// arranged returns row with its cells in t.order. A row with too few or too many cells still
// has too few or too many, so that it is reported later.
func (t *sheet) arranged(row table.Row) table.Row {
	if t.order == nil {
		return row
	}
	if len(row.Cells) <= slices.Max(t.order) {
		row.Cells = row.Cells[:min(len(row.Cells), max(1, len(t.order)-1))]
		return row
	}
	cells := make([]string, 0, len(t.order))
	for _, i := range t.order {
		cells = append(cells, row.Cells[i])
	}
	row.Cells = append(cells, row.Cells[min(t.originalWidth, len(row.Cells)):]...)
	return row
}
