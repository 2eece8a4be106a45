package table

import (
	"slices"
	"strings"
)

// Records yields the rows under a header, with each cell under its heading.
type Records struct {
	reader   *Reader
	header   header
	least    int // cells that a row needs to reach every required column
	freeText int // the cell that takes a surplus, or -1
	previous int // cells in the last row that was yielded, up to the header's
}

// Records finds the header that names the columns, under any titles, and takes
// over from r.Next, which must not have been called. The header must be among
// the first 200 lines that are not blank, and may be a comment.
func (r *Reader) Records(columns ...Column) (*Records, error) {
	h, err := r.findHeader(columns)
	if err != nil {
		return nil, err
	}
	for r.separator = h.separator; r.has(0) && r.ahead[0].number <= h.row.Line; {
		r.take()
	}
	if len(h.row.Cells) == 1 {
		r.separator = Tab // a lone column has no separator, but may have commas and spaces
	}
	t := &Records{reader: r, header: h, freeText: -1, previous: len(h.row.Filled())}
	for i, c := range columns {
		if !c.Optional {
			t.least = max(t.least, h.places[i]+1)
		}
		if c.FreeText {
			t.freeText = h.places[i]
		}
	}
	return t, nil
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
	headings := t.header.row.Filled()
	for {
		row, err := t.reader.Next()
		if err != nil {
			return Row{}, err
		}
		surplus := len(row.Filled()) - len(t.header.row.Cells)
		switch skips := &t.reader.Skips; {
		case slices.EqualFunc(row.Filled(), headings, strings.EqualFold):
		case row.Comment:
			if len(row.Cells) >= len(headings) {
				skips.Add(row.Line, CommentedOut)
			}
		case row.Unterminated && len(row.Cells) < t.previous:
			skips.Add(row.Line, CutShort)
		case len(row.Cells) < t.least:
			skips.Add(row.Line, TooFewCells)
		case surplus > 0 && t.freeText < 0:
			skips.Add(row.Line, TooManyCells)
		default:
			if surplus > 0 {
				end := t.freeText + surplus + 1
				row.Cells = slices.Replace(row.Cells, t.freeText, end, strings.Join(row.Cells[t.freeText:end], string(rune(t.reader.separator))))
			}
			t.reader.width = len(row.Cells)
			t.previous = min(len(row.Cells), len(headings))
			return row, nil
		}
	}
}
