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
			row.Cells[i] = unescapeFormula(cell)
		}
		cell := func(column int) string { return row.Cell(records.CellIndex(column)) }
		item := rangeindex.Item{ID: cell(idColumn), Value: values.object(row)}
		if item.ID == "" {
			item.ID = strconv.Itoa(rd.rowNumber())
		}
		var problem table.Reason
		if item.Key, problem, err = rd.key(cell, rows.Separator()); err != nil {
			return fmt.Errorf("line %d: %w", row.Line, err)
		}
		if err := rd.accept(row.Line, item, problem); err != nil {
			return err
		}
	}
}

func (rd *reader) openTable(text io.Reader) (*table.Reader, *table.Records, error) {
	header := rd.layout.Header
	if header == nil {
		rows := table.NewReader(text)
		records, err := rows.Records(rd.columns...)
		if e, ok := errors.AsType[*table.MissingColumnsError](err); ok {
			err = fmt.Errorf("line %d: %w, or give --header if the table has none", e.Header.Line, rd.errMissingColumns(e.Headings, e.Header.Filled()))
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
	if missing := rd.missingColumns(records.CellIndex); missing != nil {
		return nil, nil, rd.errMissingColumns(missing, header)
	}
	return rows, records, nil
}

// missingColumns returns the quoted names of the required columns for which index returns -1.
func (rd *reader) missingColumns(index func(column int) int) (headings []string) {
	for i, c := range rd.columns {
		if !c.Optional && index(i) < 0 {
			headings = append(headings, strconv.Quote(c.Names[0]))
		}
	}
	return headings
}

func (rd *reader) errMissingColumns(missing, present []string) error {
	flags := "--key-column"
	if slices.Contains(missing, strconv.Quote(rd.layout.ID)) {
		flags = "--id-column"
	} else if rd.spec.Key == rangeindex.Geo {
		flags = "--lat-column and --lon-column"
	}
	return fmt.Errorf("no column is called %s in %.200q: name the right one with %s", strings.Join(missing, " or "), strings.Join(present, ", "), flags)
}

// nextWord replaces Records.Next for a list of words. It does not skip a word that equals the
// heading.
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
	index int
	name  []byte // in JSON
	// unheaded means that the column has no heading, and may only be the result of a trailing
	// separator.
	unheaded bool
}

type valueColumns []valueColumn

func (rd *reader) valueColumns(records *table.Records) (values valueColumns) {
	used := map[int]bool{}
	for i := range rd.columns {
		used[records.CellIndex(i)] = true
	}
	taken := nameSet{}
	for index, heading := range records.Header().Cells {
		if name := unescapeFormula(heading); !used[index] {
			if name == "" {
				name = fmt.Sprint("column ", index+1)
			}
			values = append(values, valueColumn{index, appendString(nil, taken.unique(name)), heading == ""})
		}
	}
	return values
}

// object returns a row's value as a JSON object, or nil if it has no cells. Every cell stays a
// string, since 007 and 1.10 need not be numbers.
func (values valueColumns) object(row table.Row) (value []byte) {
	size := 1
	for _, c := range values {
		size += len(c.name) + len(row.Cell(c.index)) + len(`,:""`)
	}
	for _, c := range values {
		if cell := row.Cell(c.index); cell != "" || !c.unheaded {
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
