package table

import (
	"slices"
	"strings"
)

// Records yields the rows under a header, with each cell under its heading.
type Records struct {
	// Fits, if set, reports whether a row's cells look right for their headings. It decides how
	// many of a wide row's cells to join into the FreeText column, which is ambiguous if the row
	// is padded or a column has no heading.
	Fits func(Row) bool
	// IsTitle, if set, says that the table may be several files joined end to
	// end, and recognizes the line that opens each. Such lines are passed over,
	// and a later header replaces the first, so that [Records.CellIndex] may change.
	IsTitle func(Row) bool

	reader        *Reader
	columns       []columnMatcher
	header        header
	minCells      int // cells that a row needs to reach every required column
	freeText      int // the cell that takes a surplus, or -1
	previousWidth int // cells in the last row that was yielded, up to the header's
}

// maxFreeSeparators bounds the search for a row that fits.
const maxFreeSeparators = 32

// Records finds the header that names the columns, under any titles, and takes
// over from r.Next, which must not have been called. The header must be among
// the first 200 lines that are not blank, and may be a comment.
func (r *Reader) Records(columns ...Column) (*Records, error) {
	t := &Records{reader: r, columns: newMatchers(columns)}
	h, err := r.findHeader(t.columns)
	if err != nil {
		return nil, err
	}
	r.separator = h.separator
	for r.has(0) && r.ahead[0].number <= h.row.Line {
		r.take()
	}
	if len(h.row.Cells) == 1 {
		r.separator = Tab // a lone column has no separator, but may have commas and spaces
	}
	t.setHeader(h)
	return t, nil
}

// RecordsUnder is like [Reader.Records], for a table that has no header because its format
// fixes the headings. They must name every required column.
func (r *Reader) RecordsUnder(headings []string, columns ...Column) *Records {
	t := &Records{reader: r, columns: newMatchers(columns)}
	t.setHeader(matchHeader(Row{Cells: headings}, r.separator, t.columns))
	return t
}

func (t *Records) setHeader(h header) {
	t.header, t.minCells, t.freeText, t.previousWidth = h, 0, -1, len(h.row.Filled())
	for i, c := range t.columns {
		if !c.Optional {
			t.minCells = max(t.minCells, h.indexes[i]+1)
		}
		if c.FreeText {
			t.freeText = h.indexes[i]
		}
	}
}

// Header returns the header as it was written.
func (t *Records) Header() Row { return t.header.row }

// CellIndex returns the index of the cell that holds the ith of the requested columns. For an
// optional column that is absent it returns -1, for which [Row.Cell] is blank.
func (t *Records) CellIndex(i int) int { return t.header.indexes[i] }

// Next returns the next well-formed row, or io.EOF after the last. It counts the others in the
// Reader's Skips, except for prose comments and repeats of the header, which hold no data.
func (t *Records) Next() (Row, error) {
	for {
		row, err := t.reader.Next()
		if err != nil {
			return Row{}, err
		}
		headings := t.header.row.Filled()
		switch skips := &t.reader.Skips; {
		case slices.EqualFunc(row.Filled(), headings, strings.EqualFold):
		case t.IsTitle != nil && (t.IsTitle(row) || t.setIfHeader(row)):
		case row.Comment:
			if len(row.Cells) >= len(headings) {
				skips.Add(row.Line, CommentedOut)
			}
		case row.Unterminated && len(row.Cells) < t.previousWidth:
			skips.Add(row.Line, CutShort)
		case len(row.Cells) < t.minCells:
			skips.Add(row.Line, TooFewCells)
		default:
			aligned, ok := t.align(row)
			if !ok {
				skips.Add(row.Line, TooManyCells)
				continue
			}
			t.reader.width = len(aligned.Cells)
			t.previousWidth = min(len(aligned.Cells), len(headings))
			return aligned, nil
		}
	}
}

// setIfHeader makes row the header if it is one, and reports whether it was.
func (t *Records) setIfHeader(row Row) bool {
	// Matching is slow, and nearly every row of data has a cell that begins with a digit.
	if slices.ContainsFunc(row.Cells, func(cell string) bool { return cell != "" && allDigits(cell[:1]) }) {
		return false
	}
	h := matchHeader(row, t.reader.separator, t.columns)
	if h.matched == 0 || h.missing != nil || h.duplicate != "" {
		return false
	}
	t.setHeader(h)
	return true
}

// align joins a row's surplus cells into the FreeText column. It reports false if it cannot
// account for the surplus.
func (t *Records) align(row Row) (Row, bool) {
	surplus := len(row.Filled()) - len(t.header.row.Cells)
	headings := len(t.header.row.Filled())
	switch {
	case t.freeText < 0 || len(row.Cells) <= headings:
		return row, surplus <= 0
	case t.Fits == nil:
		return t.rejoin(row, surplus), true
	}
	if likeliest := t.rejoin(row, len(row.Filled())-headings); t.Fits(likeliest) {
		return likeliest, true
	}
	for n := range min(len(row.Cells)-headings, maxFreeSeparators) + 1 {
		if other := t.rejoin(row, n); t.Fits(other) {
			return other, true
		}
	}
	return row, len(row.Filled()) <= headings
}

// rejoin returns row with the n cells after the FreeText column made part of it.
func (t *Records) rejoin(row Row, n int) Row {
	if n > 0 {
		end := t.freeText + n + 1
		text := strings.Join(row.Cells[t.freeText:end], string(rune(t.reader.separator)))
		row.Cells = slices.Concat(row.Cells[:t.freeText], []string{text}, row.Cells[end:])
	}
	return row
}
