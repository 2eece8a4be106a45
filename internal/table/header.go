package table

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// Column is a column that a caller looks for.
type Column struct {
	// Names are its usual headings, the best first. There is at least one. Case,
	// padding, and spaces or "_-." between words make no difference.
	Names    []string
	Optional bool
	// FreeText means that writers leave separators in it unquoted, so it takes
	// back a row's surplus cells. At most one column can.
	FreeText bool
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

func matchHeader(row Row, s Separator, columns []Column) header {
	keys := make([]string, len(row.Cells))
	for i, cell := range row.Cells {
		keys[i] = headingKey(cell)
	}
	h := header{row: row, separator: s}
	for _, c := range columns {
		place := -1
		for _, name := range c.Names {
			if place = slices.Index(keys, headingKey(name)); place >= 0 {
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

// findHeader searches the lines ahead without consuming them. Known headings
// are better evidence of the separator than numbers are, so it tries the others
// too, except Spaces, which would find a heading in any title.
func (r *Reader) findHeader(columns []Column) (header, error) {
	var best header
	for _, s := range []Separator{r.separator, Tab, Semicolon, Comma} {
		probe := Reader{lines: &lineScanner{err: io.EOF}, ahead: r.ahead, separator: s}
		for probe.has(0) {
			if h := matchHeader(probe.take(), s, columns); len(h.row.Filled()) > 0 && (best.row.Line == 0 || h.beats(best)) {
				best = h
			}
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
