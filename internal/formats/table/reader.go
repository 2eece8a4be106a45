// Package table reads the tables that users bring, however they were saved.
//
// [Decode] turns a file into UTF-8 text, and a [Reader] cuts that text into
// rows, holding only a few at a time. A caller that knows the names of its
// columns uses [Reader.Records], which finds the header and skips broken rows.
// Any other caller takes every row from [Reader.Next], titles and comments
// included. [ReadJSON] does the same job for a list in JSON.
package table

import (
	"fmt"
	"io"
	"iter"
	"strings"
)

// Limits on one row.
const (
	maxLineBytes = 1 << 20
	maxCells     = 1 << 14
	// maxRowLines is how far a quoted cell may run on. Past it the quote is
	// taken for a stray one.
	maxRowLines = 100
)

// The separator and the header are looked for in the start of the text, up to whichever of these
// limits comes first.
const (
	sampleLines = 200
	sampleBytes = 1 << 18
)

// Row is a row of a table that is not blank.
type Row struct {
	Line int // on which it begins, counted from 1
	// Cells are unquoted and trimmed. Blank ones at the end are kept, because
	// they tell a blank value from a line that was cut short.
	Cells []string
	// Comment means that the line began with "#", "//" or a Markdown fence,
	// which is not in Cells.
	Comment bool
	// Unterminated means that the text ends in this row, with no line end. If
	// cells are lacking too, it was cut short.
	Unterminated bool
}

// Filled returns the cells up to the last one that is not blank.
func (r Row) Filled() []string {
	n := len(r.Cells)
	for n > 0 && r.Cells[n-1] == "" {
		n--
	}
	return r.Cells[:n]
}

// Cell returns cell i, which is blank where the row has no such cell.
func (r Row) Cell(i int) string {
	if i >= 0 && i < len(r.Cells) {
		return r.Cells[i]
	}
	return ""
}

// Reader yields the rows of a table.
type Reader struct {
	// Skips counts the table's skipped rows. The caller adds those that it cannot use itself.
	Skips Skips

	lines     *lineScanner
	ahead     []line // scanned, and not yet yielded
	separator Separator
	width     int // of the last row that was no comment
}

// NewReader reads a table from text, which comes from [Decode]. It reads ahead
// to choose the separator.
func NewReader(text io.Reader) *Reader {
	r := &Reader{lines: newLineScanner(text)}
	for i, size := 0, 0; i < sampleLines && size < sampleBytes && r.has(i); i++ {
		size += len(r.ahead[i].text)
	}
	if r.has(0) {
		if s, ok := declaredSeparator(r.ahead[0].text); ok {
			r.separator, r.ahead = s, r.ahead[1:]
			return r
		}
	}
	r.separator = chooseSeparator(r.ahead)
	return r
}

// NewSeparatedReader is like [NewReader], for a format with a fixed separator.
func NewSeparatedReader(text io.Reader, s Separator) *Reader {
	return &Reader{lines: newLineScanner(text), separator: s}
}

// Separator returns what divides the table's cells.
func (r *Reader) Separator() Separator { return r.separator }

// Next returns the next row, or io.EOF after the last. The caller may keep the
// row. After an error there are no more rows.
func (r *Reader) Next() (Row, error) {
	for r.has(0) {
		row := r.take()
		if len(row.Cells) > maxCells {
			r.ahead, r.lines.err = nil, fmt.Errorf("line %d has more than %d cells, which is the limit", row.Line, maxCells)
		} else if len(row.Filled()) > 0 {
			return row, nil
		}
	}
	if r.lines.truncatedLine != 0 {
		r.Skips.Add(r.lines.truncatedLine, CutShort)
		r.lines.truncatedLine = 0
	}
	return Row{}, r.lines.err
}

// Sample yields the rows in which the separator and the header are sought,
// without consuming them. [Reader.Next] must not have been called.
func (r *Reader) Sample() iter.Seq[Row] { return r.sample(r.separator) }

func (r *Reader) sample(s Separator) iter.Seq[Row] {
	return func(yield func(Row) bool) {
		probe := Reader{lines: &lineScanner{err: io.EOF}, ahead: r.ahead, separator: s}
		for probe.has(0) {
			if row := probe.take(); len(row.Filled()) > 0 && !yield(row) {
				return
			}
		}
	}
}

// has reports whether there is an r.ahead[i], scanning up to it if need be.
func (r *Reader) has(i int) bool {
	for len(r.ahead) <= i {
		l, ok := r.lines.next()
		if !ok {
			return false
		}
		r.ahead = append(r.ahead, l)
	}
	return true
}

// take makes a row of the first line ahead, and of any that continue it.
func (r *Reader) take() Row {
	first, last := r.ahead[0], 0
	row := Row{Line: first.number, Comment: first.isComment()}
	if row.Comment {
		row.Cells = r.separator.split(strings.TrimLeft(strings.TrimLeft(first.text, " \t"), "#/`"))
	} else {
		var open bool
		if row.Cells, open = r.separator.splitOpen(first.text); open {
			if last = r.lastLineOfRow(len(row.Cells)); last > 0 {
				row.Cells = r.separator.split(joinLines(r.ahead[:last+1]))
			}
		}
		r.width = len(row.Cells)
	}
	row.Unterminated = r.ahead[last].unterminated
	r.ahead = r.ahead[last+1:]
	return row
}

// lastLineOfRow returns the index of the line that closes the quote left open by the first
// line, which has width cells. It returns 0 for a stray quote, which must not swallow the rows
// after it. A quote is stray if it is not closed soon and at the end of a cell, or if its line
// is already a full row and so is the next.
func (r *Reader) lastLineOfRow(width int) int {
	size := len(r.ahead[0].text)
	for i := 1; r.has(i) && r.ahead[i].number-r.ahead[0].number < maxRowLines; i++ {
		text := r.ahead[i].text
		if size += len(text); size > maxLineBytes {
			break
		}
		_, rest, closed := cutQuoted(`"` + text)
		if !closed {
			if i == 1 && r.width > 1 && width >= r.width && len(r.separator.split(text)) >= r.width {
				break
			}
			continue
		}
		if _, ended := r.separator.endsCell(rest); !ended {
			break
		}
		if _, open := r.separator.splitOpen(rest); !open {
			return i
		}
	}
	return 0
}

// joinLines restores the blank lines too, and makes every line end an LF.
func joinLines(lines []line) string {
	var text strings.Builder
	for i, l := range lines {
		if i > 0 {
			text.WriteString(strings.Repeat("\n", l.number-lines[i-1].number))
		}
		text.WriteString(l.text)
	}
	return text.String()
}
