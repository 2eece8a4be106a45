package itemfile

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/michord/michord/internal/formats/table"
	"github.com/michord/michord/rangeindex"
)

func (rd *reader) readTable(text io.Reader) error {
	rows, records, err := rd.openTable(text)
	if err != nil {
		return err
	}
	rd.skips = &rows.Skips
	headings := records.Header().Cells
	next := records.Next
	if len(headings) == 1 && rd.spec.Key == rangeindex.String {
		next = func() (table.Row, error) { return nextWord(rows) }
	}
	values := rd.valueColumns(records)
	for {
		row, err := next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		for i, cell := range row.Cells {
			row.Cells[i] = unguard(cell)
		}
		cell := func(column int) string { return row.Cell(records.Place(column)) }
		item := rangeindex.Item{ID: cell(idColumn), Value: values.object(row)}
		if item.ID == "" {
			item.ID = strconv.Itoa(rd.rowNumber())
		}
		var flaw table.Reason
		if item.Key, flaw, err = rd.key(cell, rows.Separator()); err != nil {
			return fmt.Errorf("line %d: %w", row.Line, err)
		}
		if err := rd.take(row.Line, item, flaw); err != nil {
			return err
		}
	}
}

func (rd *reader) openTable(text io.Reader) (*table.Reader, *table.Records, error) {
	header := rd.layout.Header
	if header == nil {
		rows := table.NewReader(text)
		records, err := rows.Records(rd.columns...)
		if e, ok := errors.AsType[*table.LackingError](err); ok {
			err = fmt.Errorf("line %d: %w, or give --header if the table has none", e.Header.Line, rd.errLacking(e.Headings, e.Header.Filled()))
		}
		return rows, records, err
	}
	var rows *table.Reader
	if len(header) == 1 {
		rows = table.NewSeparatedReader(text, table.Tab) // its cells may have commas and spaces
	} else {
		rows = table.NewReader(text)
	}
	records := rows.RecordsUnder(header, rd.columns...)
	if lacking := rd.lacking(records.Place); lacking != nil {
		return nil, nil, rd.errLacking(lacking, header)
	}
	return rows, records, nil
}

// lacking returns, in quotes, the required columns that have no place.
func (rd *reader) lacking(place func(column int) int) (headings []string) {
	for i, c := range rd.columns {
		if !c.Optional && place(i) < 0 {
			headings = append(headings, strconv.Quote(c.Names[0]))
		}
	}
	return headings
}

func (rd *reader) errLacking(lacking, present []string) error {
	flags := "--key-column"
	if slices.Contains(lacking, strconv.Quote(rd.layout.ID)) {
		flags = "--id-column"
	} else if rd.spec.Key == rangeindex.Geo {
		flags = "--lat-column and --lon-column"
	}
	return fmt.Errorf("no column is called %s in %.200q: name the right one with %s", strings.Join(lacking, " or "), strings.Join(present, ", "), flags)
}

// nextWord is Records.Next for a list of words, in which one that is spelled
// like the heading is still a word.
func nextWord(rows *table.Reader) (table.Row, error) {
	for {
		switch row, err := rows.Next(); {
		case err != nil:
			return row, err
		case row.Comment:
			rows.Skips.Add(row.Line, table.CommentedOut)
		case len(row.Filled()) > 1:
			rows.Skips.Add(row.Line, table.TooManyCells)
		default:
			return row, nil
		}
	}
}

// valueColumn is a column that goes into the items' values.
type valueColumn struct {
	place int
	name  []byte // in JSON
	// unheaded means that it may be only a trailing separator.
	unheaded bool
}

type valueColumns []valueColumn

func (rd *reader) valueColumns(records *table.Records) (values valueColumns) {
	used := map[int]bool{}
	for i := range rd.columns {
		used[records.Place(i)] = true
	}
	taken := names{}
	for place, heading := range records.Header().Cells {
		if name := unguard(heading); !used[place] {
			if name == "" {
				name = fmt.Sprint("column ", place+1)
			}
			values = append(values, valueColumn{place, appendString(nil, taken.unique(name)), heading == ""})
		}
	}
	return values
}

// object keeps every cell as text: 007 and 1.10 need not be numbers. It is nil
// where there are no cells.
func (values valueColumns) object(row table.Row) (value []byte) {
	size := 1
	for _, c := range values {
		size += len(c.name) + len(row.Cell(c.place)) + len(`,:""`)
	}
	for _, c := range values {
		if cell := row.Cell(c.place); cell != "" || !c.unheaded {
			if value == nil {
				value = append(make([]byte, 0, size), '{')
			} else {
				value = append(value, ',')
			}
			value = appendString(append(append(value, c.name...), ':'), cell)
		}
	}
	if value == nil {
		return nil
	}
	return append(value, '}')
}
