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
	// FreeText means that the column may hold unquoted separators, so a row's surplus cells are
	// joined back into it. At most one column may set it.
	FreeText bool
}

// columnMatcher is a Column with its headings normalized, for matching against many rows.
type columnMatcher struct {
	Column
	keys []string // of all its headings, the best first
}

func newMatchers(columns []Column) []columnMatcher {
	all := make([]columnMatcher, len(columns))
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

// header is a candidate for the header row, and the columns that were found in it.
type header struct {
	row       Row
	separator Separator
	indexes   []int    // for each column, the index of its cell, or -1
	matched   int      // how many of the columns it has
	missing   []string // the required columns that it lacks
	duplicate string   // a wanted heading that appears more than once
}

func matchHeader(row Row, s Separator, columns []columnMatcher) header {
	keys := make([]string, len(row.Cells))
	for i, cell := range row.Cells {
		keys[i] = headingKey(cell)
	}
	h := header{row: row, separator: s}
	for _, c := range columns {
		index := -1
		for _, key := range c.keys {
			if index = slices.Index(keys, key); index >= 0 {
				break
			}
		}
		h.indexes = append(h.indexes, index)
		if index >= 0 {
			h.matched++
			if slices.Contains(keys[index+1:], keys[index]) {
				h.duplicate = row.Cells[index]
			}
		} else if !c.Optional {
			h.missing = append(h.missing, fmt.Sprintf("%q", c.Names[0]))
		}
	}
	return h
}

// betterThan reports whether h is the likelier header. Of two rows that match as many columns
// it prefers the wider, since a title may happen to be the name of a column.
func (h header) betterThan(other header) bool {
	switch {
	case len(h.missing) != len(other.missing):
		return len(h.missing) < len(other.missing)
	case h.matched != other.matched:
		return h.matched > other.matched
	}
	return h.matched > 0 && h.separator == other.separator && len(h.row.Filled()) > len(other.row.Filled())
}

// isDataRow reports whether row is clearly data under h, in that it has a digit in each
// required column. h must match more than one column, since a single heading could be a title
// above a year.
func (h header) isDataRow(row Row, columns []columnMatcher) bool {
	for i, c := range columns {
		if !c.Optional && !strings.ContainsAny(row.Cell(h.indexes[i]), "0123456789") {
			return false
		}
	}
	return h.matched > 1 && !row.Comment && len(row.Cells) >= h.matched
}

// bestHeader returns the likeliest header before line end, with rows split by s. It stops at
// the first row of data, and also returns that row's line, or else end. A better header
// further down would belong to a second, concatenated file, and choosing it would lose the
// first.
func (r *Reader) bestHeader(s Separator, columns []columnMatcher, end int) (header, int) {
	var best header
	for row := range r.sample(s) {
		if row.Line >= end {
			break
		}
		h := matchHeader(row, s, columns)
		if h.matched <= 1 && best.row.Line > 0 && best.isDataRow(row, columns) {
			return best, row.Line
		}
		if best.row.Line == 0 || h.betterThan(best) {
			best = h
		}
	}
	return best, end
}

// findHeader searches the lines ahead for the header, without consuming them. Known headings
// are better evidence of the separator than numbers are, so it tries the other separators too.
// It does not try Spaces, which would find a heading in any title.
func (r *Reader) findHeader(columns []columnMatcher) (header, error) {
	best, end := header{}, math.MaxInt
	for i, s := range []Separator{r.separator, Tab, Semicolon, Comma} {
		if i > 0 && s == r.separator {
			continue
		}
		var h header
		if h, end = r.bestHeader(s, columns, end); h.row.Line > 0 && (best.row.Line == 0 || best.row.Line >= end || h.betterThan(best)) {
			best = h
		}
	}
	found := best.matched > 0 && best.missing == nil
	switch err := r.lines.err; {
	case found && best.duplicate != "":
		return header{}, fmt.Errorf("line %d: two columns are headed %.40q: rename one", best.row.Line, best.duplicate)
	case found:
		return best, nil
	case err != nil && !errors.Is(err, io.EOF):
		return header{}, err
	case best.row.Line == 0:
		return header{}, errors.New("the file is empty")
	case best.missing == nil:
		return header{}, fmt.Errorf("line %d: no column has a known heading: add a header", best.row.Line)
	}
	return header{}, &MissingColumnsError{Header: best.row, Headings: best.missing}
}

// MissingColumnsError says that no row names all the required columns.
type MissingColumnsError struct {
	Header   Row      // the row that is most like a header
	Headings []string // the headings that it lacks, each in quotes
}

func (e *MissingColumnsError) Error() string {
	return fmt.Sprintf("line %d: no column is headed %s in %.200q: correct the header, or add one",
		e.Header.Line, strings.Join(e.Headings, " or "), strings.Join(e.Header.Filled(), ", "))
}
