package topology

import (
	"slices"
	"strings"

	"github.com/michord/michord/internal/formats/table"
)

// labelKey is equal for the labels of a row and a column that belong together.
func labelKey(label string) string {
	return strings.ToLower(table.Name(label[:min(len(label), maxNameBytes)]))
}

// labelSet holds labels by key. It never has the blank one.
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

// label reports whether most of the rows have one of s in the given column.
func (s labelSet) label(rows []table.Row, column int) bool {
	labelled := 0
	for _, row := range rows {
		if s.has(row.Cell(column)) {
			labelled++
		}
	}
	return 2*labelled > len(rows)
}

// headsRows reports whether most of the rows begin with a label from header,
// and go on with values.
func (t *sheet) headsRows(header table.Row, rows []table.Row) bool {
	return !t.holdsNames(1) && newLabelSet(header.Cells).label(rows, 0)
}

// arrange brings a labelled square to its usual form, with the labels first,
// and without margins or columns of remarks.
func (t *sheet) arrange() {
	if t.hasBlankLabels() {
		t.dropBlankLabels()
		return
	}
	if _, _, listed := namedEnds(t.header.Cells); listed || len(t.header.Cells) < len(t.columns) {
		return
	}
	headings := newLabelSet(t.header.Cells)
	var names labelSet
	for i := range t.columns {
		if t.holdsNames(i) && headings.label(t.head, i) {
			// Under a node's name, labels mean a header without its corner.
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
	t.span = len(t.header.Cells)
	t.header = t.arranged(t.header)
	t.arrangeHead()
}

// hasBlankLabels recognizes a square with an empty column where its rows' names
// would be. An upper triangle begins with one too, so the sign is a diagonal one
// column too far right.
func (t *sheet) hasBlankLabels() bool {
	if _, _, listed := namedEnds(t.header.Cells); listed || t.holdsNames(1) || t.holdsNames(2) {
		return false
	}
	var plain, shifted diagonal
	for i, row := range t.head[:min(len(t.head), max(len(t.columns)-1, 0))] {
		if row.Cell(0) != "" {
			return false
		}
		plain.add(row.Cells, i)
		shifted.add(row.Cells[1:], i)
	}
	return 2*plain.zero <= plain.rows && 2*shifted.small > shifted.rows
}

// dropBlankLabels leaves the rows to be named by the header, in its order.
func (t *sheet) dropBlankLabels() {
	for i := 1; i < len(t.columns); i++ {
		t.order = append(t.order, i)
	}
	if t.span = len(t.columns); len(t.header.Filled()) >= t.span {
		t.header = t.arranged(t.header)
	}
	t.arrangeHead()
}

func (t *sheet) arrangeHead() {
	for i, row := range t.head {
		t.head[i] = t.arranged(row)
	}
	t.tallyColumns()
}

// arranged puts row's cells in t.order. A ragged row stays ragged.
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
	row.Cells = append(cells, row.Cells[min(t.span, len(row.Cells)):]...)
	return row
}
