package table

import (
	"slices"
	"strings"
)

// Records yields the rows under a header, with each cell under its heading.
type Records struct {
	// Fits, if set, says whether a row's cells look as if they are under their
	// headings. It settles how many of a wide row's cells the FreeText column
	// takes back, which padding or a column with no heading leave in doubt.
	Fits func(Row) bool
	// IsTitle, if set, says that the table may be several files joined end to
	// end, and recognizes the line that opens each. Such lines are passed over,
	// and a later header replaces the first, so that [Records.Place] may change.
	IsTitle func(Row) bool

	reader   *Reader
	columns  []sought
	header   header
	least    int // cells that a row needs to reach every required column
	freeText int // the cell that takes a surplus, or -1
	previous int // cells in the last row that was yielded, up to the header's
}

// maxFreeSeparators bounds the search for a row that fits.
const maxFreeSeparators = 32

// Records finds the header that names the columns, under any titles, and takes
// over from r.Next, which must not have been called. The header must be among
// the first 200 lines that are not blank, and may be a comment.
func (r *Reader) Records(columns ...Column) (*Records, error) {
	t := &Records{reader: r, columns: seek(columns)}
	h, err := r.findHeader(t.columns)
	if err != nil {
		return nil, err
	}
	for r.separator = h.separator; r.has(0) && r.ahead[0].number <= h.row.Line; {
		r.take()
	}
	if len(h.row.Cells) == 1 {
		r.separator = Tab // a lone column has no separator, but may have commas and spaces
	}
	t.adopt(h)
	return t, nil
}

// RecordsUnder is as [Reader.Records] for a table that has no header, and whose
// format fixes the headings. They must name every required column.
func (r *Reader) RecordsUnder(headings []string, columns ...Column) *Records {
	t := &Records{reader: r, columns: seek(columns)}
	t.adopt(matchHeader(Row{Cells: headings}, r.separator, t.columns))
	return t
}

func (t *Records) adopt(h header) {
	t.header, t.least, t.freeText, t.previous = h, 0, -1, len(h.row.Filled())
	for i, c := range t.columns {
		if !c.Optional {
			t.least = max(t.least, h.places[i]+1)
		}
		if c.FreeText {
			t.freeText = h.places[i]
		}
	}
}

// Header returns the header as it was written.
func (t *Records) Header() Row { return t.header.row }

// Place returns the cell that holds column i of those sought. It is -1, for
// which [Row.Cell] is blank, where an optional column is absent.
func (t *Records) Place(i int) int { return t.header.places[i] }

// Next returns the next sound row, or io.EOF after the last. It counts the
// others in the Reader's Skips, apart from comments in prose and repeats of the
// header, which lose no data.
func (t *Records) Next() (Row, error) {
	for {
		row, err := t.reader.Next()
		if err != nil {
			return Row{}, err
		}
		headings := t.header.row.Filled()
		switch skips := &t.reader.Skips; {
		case slices.EqualFunc(row.Filled(), headings, strings.EqualFold):
		case t.IsTitle != nil && (t.IsTitle(row) || t.adoptIfHeader(row)):
		case row.Comment:
			if len(row.Cells) >= len(headings) {
				skips.Add(row.Line, CommentedOut)
			}
		case row.Unterminated && len(row.Cells) < t.previous:
			skips.Add(row.Line, CutShort)
		case len(row.Cells) < t.least:
			skips.Add(row.Line, TooFewCells)
		default:
			aligned, ok := t.align(row)
			if !ok {
				skips.Add(row.Line, TooManyCells)
				continue
			}
			t.reader.width = len(aligned.Cells)
			t.previous = min(len(aligned.Cells), len(headings))
			return aligned, nil
		}
	}
}

func (t *Records) adoptIfHeader(row Row) bool {
	// Matching is slow, and nearly every row of data has a cell that begins with a digit.
	if slices.ContainsFunc(row.Cells, func(cell string) bool { return cell != "" && allDigits(cell[:1]) }) {
		return false
	}
	h := matchHeader(row, t.reader.separator, t.columns)
	if h.named == 0 || h.lacking != nil || h.twice != "" {
		return false
	}
	t.adopt(h)
	return true
}

// align gives a row's surplus cells back to the FreeText column. It reports
// false for a surplus that it cannot place.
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
