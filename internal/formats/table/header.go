package table

import (
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
)

// Column is a column that a caller looks for.
type Column struct {
	// Names are its usual headings, the best first. There is at least one. Case,
	// padding, brackets, and spaces or "_-." between words make no difference.
	Names []string
	// Units may follow any of the names, as in "Accuracy (m)".
	Units    []string
	Optional bool
	// FreeText means that writers leave separators in it unquoted, so it takes
	// back a row's surplus cells. At most one column can.
	FreeText bool
}

// sought is a Column, ready to be matched against many rows.
type sought struct {
	Column
	keys []string // of all its headings, the best first
}

func seek(columns []Column) []sought {
	all := make([]sought, len(columns))
	for i, c := range columns {
		all[i].Column = c
		for _, name := range c.Names {
			all[i].keys = append(all[i].keys, headingKey(name))
			for _, unit := range c.Units {
				all[i].keys = append(all[i].keys, headingKey(name+unit))
			}
		}
	}
	return all
}

// header is a row, and where the columns sought are in it.
type header struct {
	row       Row
	separator Separator
	places    []int    // by column: its cell, or -1
	named     int      // columns that it has
	lacking   []string // required columns that it has not
	twice     string   // a heading that is sought, and is there more than once
}

func matchHeader(row Row, s Separator, columns []sought) header {
	keys := make([]string, len(row.Cells))
	for i, cell := range row.Cells {
		keys[i] = headingKey(cell)
	}
	h := header{row: row, separator: s}
	for _, c := range columns {
		place := -1
		for _, key := range c.keys {
			if place = slices.Index(keys, key); place >= 0 {
				break
			}
		}
		h.places = append(h.places, place)
		if place >= 0 {
			if h.named++; slices.Contains(keys[place+1:], keys[place]) {
				h.twice = row.Cells[place]
			}
		} else if !c.Optional {
			h.lacking = append(h.lacking, fmt.Sprintf("%q", c.Names[0]))
		}
	}
	return h
}

// beats prefers the wider of two rows that name as much, since a title may be
// the name of a column.
func (h header) beats(other header) bool {
	switch {
	case len(h.lacking) != len(other.lacking):
		return len(h.lacking) < len(other.lacking)
	case h.named != other.named:
		return h.named > other.named
	}
	return h.named > 0 && h.separator == other.separator && len(h.row.Filled()) > len(other.row.Filled())
}

// heads reports whether row is evidently data under h: it has a digit in each
// required column. One heading alone may be a title over a year.
func (h header) heads(row Row, columns []sought) bool {
	for i, c := range columns {
		if !c.Optional && !strings.ContainsAny(row.Cell(h.places[i]), "0123456789") {
			return false
		}
	}
	return h.named > 1 && !row.Comment && len(row.Cells) >= h.named
}

// bestHeader looks at the rows that s gives before line end. It stops at the first
// row of data, and returns its line, or else end: a fuller header further down
// belongs to a second file, and to take it would lose the first.
func (r *Reader) bestHeader(s Separator, columns []sought, end int) (header, int) {
	var best header
	for row := range r.sample(s) {
		if row.Line >= end {
			break
		}
		h := matchHeader(row, s, columns)
		if h.named <= 1 && best.row.Line > 0 && best.heads(row, columns) {
			return best, row.Line
		}
		if best.row.Line == 0 || h.beats(best) {
			best = h
		}
	}
	return best, end
}

// findHeader searches the lines ahead without consuming them. Known headings
// are better evidence of the separator than numbers are, so it tries the others
// too, except Spaces, which would find a heading in any title.
func (r *Reader) findHeader(columns []sought) (header, error) {
	best, end := header{}, math.MaxInt
	for i, s := range []Separator{r.separator, Tab, Semicolon, Comma} {
		if i > 0 && s == r.separator {
			continue
		}
		var h header
		if h, end = r.bestHeader(s, columns, end); h.row.Line > 0 && (best.row.Line == 0 || best.row.Line >= end || h.beats(best)) {
			best = h
		}
	}
	found := best.named > 0 && best.lacking == nil
	switch err := r.lines.err; {
	case found && best.twice != "":
		return header{}, fmt.Errorf("line %d: two columns are headed %.40q: rename one", best.row.Line, best.twice)
	case found:
		return best, nil
	case err != nil && !errors.Is(err, io.EOF):
		return header{}, err
	case best.row.Line == 0:
		return header{}, errors.New("the file is empty")
	case best.lacking == nil:
		return header{}, fmt.Errorf("line %d: no column has a known heading: add a header", best.row.Line)
	}
	return header{}, &LackingError{Header: best.row, Headings: best.lacking}
}

// LackingError says that no row names all the required columns.
type LackingError struct {
	Header   Row      // the row that comes nearest
	Headings []string // that it lacks, each in quotes
}

func (e *LackingError) Error() string {
	return fmt.Sprintf("line %d: no column is headed %s in %.200q: correct the header, or add one",
		e.Header.Line, strings.Join(e.Headings, " or "), strings.Join(e.Header.Filled(), ", "))
}
