package topology

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/michord/michord/internal/table"
)

// headRows is how many rows decide a table's layout. Titles must end within them.
const headRows = 100

// sheet is a table whose titles and header have been told from its data.
type sheet struct {
	titles  []table.Row // comments among them
	header  table.Row   // without cells where there is none
	head    []table.Row // the first rows of data; never empty
	rest    *table.Reader
	columns []tally // of the rows in the head that have numbers
}

func openSheet(r *table.Reader) (*sheet, error) {
	t := &sheet{rest: r}
	var comments []table.Row
	for len(t.head) < headRows {
		row, err := r.Next()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return nil, err
		}
		if !row.Comment {
			t.head = append(t.head, row)
		} else if len(t.head) == 0 {
			comments = append(comments[max(0, len(comments)-headRows):], row)
		}
	}
	if len(t.head) == 0 {
		return nil, errors.New("the file is empty, or holds only comments")
	}
	t.tallyColumns()
	start, headed := t.findData()
	if start < 0 {
		return nil, fmt.Errorf("line %d: no rows of numbers begin here, so this is not a latency matrix: use a square of RTTs, an edge list or JSON", t.head[0].Line)
	}
	t.titles, t.head = append(comments, t.head[:start]...), t.head[start:]
	if last := len(t.titles) - 1; headed || last >= 0 && t.isCommentedHeader(t.titles[last]) {
		t.header, t.titles = t.titles[last], t.titles[:last]
	}
	t.tallyColumns()
	return t, nil
}

// tallyColumns counts over the rows of the commonest width, which leaves out
// most titles, and the rows that are ragged.
func (t *sheet) tallyColumns() {
	byWidth := map[int][]table.Row{}
	var usual []table.Row
	for _, row := range t.head {
		if width := len(row.Cells); width > 1 && tallyOf(row.Cells)[numberCell] > 0 {
			if byWidth[width] = append(byWidth[width], row); len(byWidth[width]) >= len(usual) {
				usual = byWidth[width]
			}
		}
	}
	t.columns = nil
	for _, row := range usual {
		for i, text := range row.Filled() {
			if i == len(t.columns) {
				t.columns = append(t.columns, tally{})
			}
			t.columns[i][kindOf(text)]++
		}
	}
}

func (t *sheet) holdsNames(column int) bool {
	return column < len(t.columns) && t.columns[column][textCell] >= max(1, t.columns[column][numberCell])
}

func (t *sheet) holdsNumbers(column int) bool {
	return column < len(t.columns) && t.columns[column][numberCell] > t.columns[column][textCell]
}

// tallyValues counts those of row's cells that are in columns of numbers.
func (t *sheet) tallyValues(row table.Row) tally {
	var values tally
	for i, text := range row.Cells {
		if t.holdsNumbers(i) {
			values[kindOf(text)]++
		}
	}
	return values
}

func (t *sheet) looksLikeData(row table.Row) bool {
	v := t.tallyValues(row)
	if len(row.Cells) < 2 {
		return false
	}
	// The first row of a triangle, or a pair that never answered, has no number.
	return v[numberCell] > v[textCell] || v[textCell] == 0 && v[gapCell] > 0 && !t.looksLikeHeader(row)
}

// looksLikeHeader allows for one cell fewer than the data has, as a square's
// header may lack its corner.
func (t *sheet) looksLikeHeader(row table.Row) bool {
	v, filled := t.tallyValues(row), row.Filled()
	return len(filled) >= max(2, len(t.columns)-1) && v[textCell] >= v[numberCell] &&
		(v[textCell] > 0 || row.Cell(0) == "" && v[numberCell] == 0)
}

// findData returns the index in the head of the first row of data, or -1, and
// whether the row before it is a header. A title may pass for data, as
// "Year,2024" does, so a header further down wins until data has clearly begun.
func (t *sheet) findData() (start int, headed bool) {
	start = slices.IndexFunc(t.head, t.looksLikeData)
	header, full := -1, 0
	for i, row := range t.head {
		switch {
		case t.looksLikeHeader(row) && !t.looksLikeData(row):
			// Under a header, a row that repeats a name is data with a fault in it.
			if header >= 0 && t.namesANode(row, t.head[i+1:]) && !t.headsRows(row, t.head[i+1:]) {
				return header + 1, true
			}
			header = i
		case header >= 0 && t.looksLikeData(row):
			return header + 1, true
		case t.looksLikeData(row) && len(row.Filled()) >= len(t.columns):
			if full++; full == 2 {
				return start, false
			}
		}
	}
	return start, false
}

// namesANode reports whether row begins with a name that the rows below use.
func (t *sheet) namesANode(row table.Row, below []table.Row) bool {
	name := row.Cell(0)
	return name != "" && slices.ContainsFunc(below, func(r table.Row) bool {
		return (r.Cell(0) == name || r.Cell(1) == name) && t.looksLikeData(r)
	})
}

// headsRows reports whether most of the rows begin with a label from header,
// and go on with values only.
func (t *sheet) headsRows(header table.Row, rows []table.Row) bool {
	labelled := 0
	for _, row := range rows {
		if row.Cell(0) != "" && kindOf(row.Cell(1)) != textCell &&
			slices.ContainsFunc(header.Cells, func(label string) bool { return strings.EqualFold(label, row.Cell(0)) }) {
			labelled++
		}
	}
	return 2*labelled > len(rows) && !t.holdsNames(1)
}

// isCommentedHeader recognizes "# src dst rtt". Other comments are prose, even
// where they happen to have a word for each column.
func (t *sheet) isCommentedHeader(row table.Row) bool {
	_, _, ok := namedEnds(row.Cells)
	return ok && row.Comment && len(row.Filled()) == len(t.columns)
}

func (t *sheet) titleUnit() Unit {
	for _, row := range t.titles {
		if unit := unitOfTitle(strings.Join(row.Filled(), " ")); unit != "" {
			return unit
		}
	}
	return ""
}

func (t *sheet) isEdgeList() bool {
	if t.headsRows(t.header, t.head) {
		return false
	}
	if _, _, ok := namedEnds(t.header.Cells); ok {
		return true
	}
	if slices.ContainsFunc(t.header.Cells[min(1, len(t.header.Cells)):], func(h string) bool { return rankRTTHeading(h) == rttHeading }) {
		return true
	}
	names := 0
	for i, c := range t.columns {
		// Two nodes may well be named NA and None.
		if t.holdsNames(i) || i < 2 && len(t.columns) == 3 && c[gapCell] > 0 && c[numberCell] == 0 {
			names++
		}
	}
	if names > 0 {
		return names > 1
	}
	return len(t.columns) == 3 && t.listsNumberedNodes()
}

// listsNumberedNodes tells "0 1 12.5" from a row of a square of three.
func (t *sheet) listsNumberedNodes() bool {
	var square diagonal
	for i, row := range t.head {
		if !isInteger(row.Cell(0)) || !isInteger(row.Cell(1)) {
			return false
		}
		if i < 3 {
			square.add(row.Cells, i)
		}
	}
	if len(t.head) > 3 {
		return square.zero < square.rows
	}
	return square.least < square.rows
}

func isInteger(text string) bool { return text != "" && strings.Trim(text, "0123456789") == "" }

// eachRow calls f on every row of data, and stops at the first error.
func (t *sheet) eachRow(f func(table.Row) error) error {
	for _, row := range t.head {
		if err := f(row); err != nil {
			return err
		}
	}
	for {
		row, err := t.rest.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil && !row.Comment {
			err = f(row)
		}
		if err != nil {
			return err
		}
	}
}
