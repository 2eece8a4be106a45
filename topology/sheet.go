package topology

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"

	"github.com/michord/michord/internal/formats/table"
)

// headRows is how many rows are read ahead to decide a table's layout. They are called its
// head, and any titles must end within them.
const headRows = 100

// Why a row is skipped, besides being cut short. Any other fault is an error,
// since an experiment on half of a matrix would look like one on all of it.
const (
	noteRow    table.Reason = "a note, not data"
	summaryRow table.Reason = "a total or a mean"
)

// sheet is a table whose titles and header have been separated from its data. Its data is
// either an edge list or a square, which has a row and a column for each node. A square's
// corner is the cell of its header above the rows' labels.
type sheet struct {
	// titles are the rows above the header, including comments.
	titles []table.Row
	// header has the columns' headings, and units a row of units below it. Each has no cells if
	// the table lacks it.
	header, units table.Row
	// head is the first rows of data, and is never empty. rest reads the remaining ones.
	head []table.Row
	rest *table.Reader

	// order is nil unless rows must be rearranged. It then lists the cells to keep, out of the
	// first originalWidth.
	order         []int
	originalWidth int

	// columns counts the kinds of cell in each column, over the rows of head that have numbers.
	// width is the number of cells in those rows, including blank ones.
	columns []kindCounts
	width   int
}

// openSheet reads the head of a table, and finds its titles, header and data.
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
	t.countColumns()
	t.takeUnits()
	start, headed := t.findData()
	if start < 0 {
		return nil, fmt.Errorf("line %d: no rows of numbers begin here, so this is not a latency matrix: use a square of RTTs, an edge list or JSON", t.head[0].Line)
	}
	t.titles, t.head = append(comments, t.head[:start]...), t.head[start:]
	if last := len(t.titles) - 1; headed || last >= 0 && t.isCommentedHeader(t.titles[last]) {
		t.header, t.titles = t.titles[last], t.titles[:last]
	}
	t.countColumns()
	t.arrange()
	return t, nil
}

// countColumns sets t.columns and t.width. It uses only the rows of the commonest width, which
// leaves out most titles and ragged rows.
func (t *sheet) countColumns() {
	byWidth := map[int][]table.Row{}
	var usual []table.Row
	for _, row := range t.head {
		if width := len(row.Cells); width > 1 && countKinds(row.Cells)[numberCell] > 0 {
			if byWidth[width] = append(byWidth[width], row); len(byWidth[width]) >= len(usual) {
				usual = byWidth[width]
			}
		}
	}
	t.columns = nil
	for _, row := range usual {
		t.width = len(row.Cells)
		for i, text := range row.Filled() {
			if i == len(t.columns) {
				t.columns = append(t.columns, kindCounts{})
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

// countValues counts by kind the cells of row that are in columns of numbers.
func (t *sheet) countValues(row table.Row) kindCounts {
	var values kindCounts
	for i, text := range row.Cells {
		if t.holdsNumbers(i) {
			values[kindOf(text)]++
		}
	}
	return values
}

func (t *sheet) looksLikeData(row table.Row) bool {
	v := t.countValues(row)
	if len(row.Cells) < 2 {
		return false
	}
	// The first row of a triangle, or a pair that never answered, has no number.
	return v[numberCell] > v[textCell] || v[textCell] == 0 && v[missingCell] > 0 && !t.looksLikeHeader(row)
}

// looksLikeHeader reports whether row has text above the columns of numbers. It allows one
// cell fewer than the data has, since a square's header may lack its corner.
func (t *sheet) looksLikeHeader(row table.Row) bool {
	v, filled := t.countValues(row), row.Filled()
	switch {
	case len(filled) < max(2, len(t.columns)-1):
		return false
	case v[textCell] > 0 || v[numberCell] > 0:
		return v[textCell] >= v[numberCell]
	}
	// The remaining case is cells such as NA, which could be either labels or missing values.
	return row.Cell(0) == "" || v[missingCell] > 0 && len(filled) < len(t.columns) && t.labelsMatchHeader(row, t.head)
}

// takeUnits moves a row of units, such as ",,ms,%", from the head to t.units. Otherwise it
// would be mistaken for the header above it.
func (t *sheet) takeUnits() {
	for i := 1; i < len(t.head); i++ {
		if above := t.head[i-1]; len(above.Filled()) >= len(t.columns) && t.looksLikeHeader(above) && t.looksLikeUnits(t.head[i]) {
			t.units = t.head[i]
			t.head = slices.Delete(t.head, i, i+1)
			return
		}
	}
}

// looksLikeUnits reports whether row has more units than other words. One unit is not enough,
// since a node may be named "us".
func (t *sheet) looksLikeUnits(row table.Row) bool {
	units, others := 0, 0
	for i, text := range row.Cells {
		switch {
		case strings.HasPrefix(strings.ToLower(text), "unit"):
		case kindOf(text) == numberCell, kindOf(text) == textCell && t.holdsNames(i):
			return false
		case unitOfCell(text) != "":
			units++
		case strings.ContainsFunc(text, unicode.IsLetter):
			others++
		}
	}
	return units > others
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
			if header >= 0 && t.namesANode(row, t.head[i+1:]) && !t.labelsMatchHeader(row, t.head[i+1:]) {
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

// isCommentedHeader recognizes "# src dst rtt". Other comments are prose, even
// where they happen to have a word for each column.
func (t *sheet) isCommentedHeader(row table.Row) bool {
	_, _, ok := namedEndpoints(row.Cells)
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
			err = f(t.arranged(row))
		}
		if err != nil {
			return err
		}
	}
}
