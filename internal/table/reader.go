// Package table reads the tables that users bring, however they were saved.
//
// [Decode] turns a file into UTF-8 text, and a [Reader] cuts that text into
// rows, holding only a few at a time. What the rows mean is the caller's
// business: titles and comments are handed over too, since only the caller can
// tell them from a header. A row is always one line, so that a stray quote
// cannot swallow the rows after it.
package table

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"
)

// Limits on one row.
const (
	MaxLineBytes = 1 << 20
	MaxCells     = 1 << 14
)

// The separator is chosen from the start of the text, up to either bound.
const (
	sampleLines = 200
	sampleBytes = 1 << 18
)

// Row is a line that has something on it.
type Row struct {
	Line int // counted from 1
	// Cells are unquoted and trimmed. Blank ones at the end are kept, because
	// they tell a blank value from a line that was cut short.
	Cells []string
	// Comment means that the line began with "#" or "//", which is not in Cells.
	Comment bool
}

// Filled returns the cells up to the last one that is not blank.
func (r Row) Filled() []string {
	n := len(r.Cells)
	for n > 0 && r.Cells[n-1] == "" {
		n--
	}
	return r.Cells[:n]
}

// Cell returns cell i, which is blank past the end of the row.
func (r Row) Cell(i int) string {
	if i < len(r.Cells) {
		return r.Cells[i]
	}
	return ""
}

type line struct {
	number  int
	text    string
	comment bool
}

// Reader yields the rows of a table.
type Reader struct {
	scanner   *bufio.Scanner
	scanned   int    // lines, blank ones included
	sample    []line // read to choose the separator, and not yet yielded
	err       error  // follows the sample; never cleared
	separator Separator
}

// NewReader reads a table from text, which comes from [Decode]. It reads ahead
// to choose the separator.
func NewReader(text io.Reader) *Reader {
	r := &Reader{scanner: bufio.NewScanner(text)}
	r.scanner.Buffer(make([]byte, 64<<10), MaxLineBytes+len("\r\n"))
	r.scanner.Split(splitLines)
	for size := 0; len(r.sample) < sampleLines && size < sampleBytes; {
		l, ok := r.scan()
		if !ok {
			break
		}
		r.sample = append(r.sample, l)
		size += len(l.text)
	}
	if len(r.sample) > 0 {
		if s, ok := declaredSeparator(r.sample[0].text); ok {
			r.separator, r.sample = s, r.sample[1:]
			return r
		}
	}
	r.separator = chooseSeparator(r.sample)
	return r
}

// Separator returns what divides the table's cells.
func (r *Reader) Separator() Separator { return r.separator }

// Next returns the next row, or io.EOF after the last. The caller may keep the row.
func (r *Reader) Next() (Row, error) {
	for {
		var l line
		var ok bool
		if len(r.sample) > 0 {
			l, r.sample = r.sample[0], r.sample[1:]
		} else if l, ok = r.scan(); !ok {
			return Row{}, r.err
		}
		row := Row{Line: l.number, Cells: r.separator.split(l.text), Comment: l.comment}
		if len(row.Cells) > MaxCells {
			r.sample, r.err = nil, fmt.Errorf("line %d has more than %d cells, which is the limit", l.number, MaxCells)
			return Row{}, r.err
		}
		if slices.ContainsFunc(row.Cells, func(cell string) bool { return cell != "" }) {
			return row, nil
		}
	}
}

// scan returns the next line that is not blank, or sets r.err.
func (r *Reader) scan() (line, bool) {
	for r.err == nil && r.scanner.Scan() {
		// After a failed read, the last line may be only part of one.
		if r.scanner.Err() != nil {
			break
		}
		r.scanned++
		raw := r.scanner.Bytes()
		if len(bytes.TrimSpace(raw)) == 0 {
			continue
		}
		if bytes.IndexByte(raw, 0) >= 0 {
			r.err = fmt.Errorf("line %d holds binary data, not text: save the table as CSV", r.scanned)
			break
		}
		// Joined files have byte-order marks inside, and DOS ends one with Ctrl-Z.
		l := line{number: r.scanned, text: strings.Trim(string(raw), "\ufeff\x1a")}
		if start := strings.TrimLeft(l.text, " \t"); strings.HasPrefix(start, "#") || strings.HasPrefix(start, "//") {
			l.text, l.comment = strings.TrimLeft(start, "#/"), true
		}
		return l, true
	}
	if r.err == nil {
		switch err := r.scanner.Err(); {
		case err == nil:
			r.err = io.EOF
		case errors.Is(err, bufio.ErrTooLong):
			r.err = fmt.Errorf("line %d is longer than %d MiB, which is the limit", r.scanned+1, MaxLineBytes>>20)
		default:
			r.err = fmt.Errorf("after line %d: %w", r.scanned, err)
		}
	}
	return line{}, false
}

// splitLines is a bufio.SplitFunc for lines that end in LF, CRLF or CR.
func splitLines(data []byte, atEOF bool) (advance int, token []byte, err error) {
	for i, b := range data {
		switch {
		case b != '\n' && b != '\r':
			continue
		case b == '\r' && i+1 == len(data) && !atEOF:
			return 0, nil, nil // an LF may follow
		case b == '\r' && i+1 < len(data) && data[i+1] == '\n':
			return i + 2, data[:i], nil
		}
		return i + 1, data[:i], nil
	}
	if atEOF && len(data) > 0 {
		return len(data), data, nil
	}
	return 0, nil, nil
}

// declaredSeparator reads Excel's "sep=;" line.
func declaredSeparator(text string) (Separator, bool) {
	text = strings.ReplaceAll(text, `"`, "")
	rest, ok := strings.CutPrefix(strings.ToLower(text), "sep=")
	if !ok || rest == "" || rest[0] >= utf8.RuneSelf || strings.Trim(rest[1:], " \t,;") != "" {
		return 0, false
	}
	return Separator(rest[0]), true
}
