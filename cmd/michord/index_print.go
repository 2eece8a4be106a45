package main

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/internal/formats/itemfile"
	"github.com/michord/michord/rangeindex"
)

// itemFormat is a way to print a query's answer.
type itemFormat string

const (
	tableFormat   itemFormat = "table"
	jsonFormat    itemFormat = "json"
	csvFormat     itemFormat = "csv"
	geoJSONFormat itemFormat = "geojson"
)

// itemFormats maps the names of formats, which are also file extensions, to the formats.
var itemFormats = map[string]itemFormat{
	"table": tableFormat, "csv": csvFormat, "geojson": geoJSONFormat, "json": jsonFormat, "jsonl": jsonFormat, "ndjson": jsonFormat,
}

func (f *itemFormat) set(name string) error {
	if *f = itemFormats[strings.ToLower(name)]; *f == "" {
		return errors.New("it must be table, json, csv or geojson")
	}
	return nil
}

func formatOfFile(path string) itemFormat {
	return cmp.Or(itemFormats[strings.ToLower(strings.TrimPrefix(filepath.Ext(path), "."))], tableFormat)
}

// itemPrinter prints a query's answer as it comes, and nothing before its first item.
type itemPrinter struct {
	format itemFormat
	key    rangeindex.KeyType
	near   rangeindex.Key
	fields []string

	out     *bufio.Writer // keeps its first error, and repeats it
	sheet   itemfile.Sheet
	table   *longTable
	printed int
}

const (
	geoJSONHead = `{"type":"FeatureCollection","features":[`
	geoJSONTail = "\n]}\n"
)

func (p *itemPrinter) begin(out *bufio.Writer) {
	p.out, p.table = out, newLongTable(out)
	p.sheet = itemfile.Sheet{Key: p.key, Near: p.near.Type() != "", Fields: p.fields, Row: p.row}
}

func (p *itemPrinter) row(cells []string) error {
	if p.format == csvFormat {
		_, err := p.out.WriteString(itemfile.CSVLine(cells))
		return err
	}
	const distance = 3 // after id, lat and lon
	if p.table.rows == 0 {
		for i := range cells {
			cells[i] = strings.ToUpper(cells[i])
		}
	} else if p.near.Type() == rangeindex.Geo {
		metres, _ := strconv.ParseFloat(cells[distance], 64) // the sheet wrote it
		cells[distance] = roundDistance(metres)
	}
	return p.table.add(cells)
}

func roundDistance(metres float64) string {
	if metres < 999.5 {
		return fmt.Sprintf("%.0f m", metres)
	}
	return fmt.Sprintf("%.2f km", metres/1000)
}

func (p *itemPrinter) add(item rangeindex.Item) error {
	m := api.Match{Item: item, Near: p.near}
	switch p.printed++; {
	case p.format == jsonFormat:
		return writeJSON(p.out, "", m, "\n")
	case p.format != geoJSONFormat:
		return p.sheet.Add(m)
	case p.printed == 1:
		return writeJSON(p.out, geoJSONHead+"\n", itemfile.NewFeature(m, p.fields), "")
	}
	return writeJSON(p.out, ",\n", itemfile.NewFeature(m, p.fields), "")
}

func writeJSON[T api.Match | api.Counted | itemfile.Feature](out *bufio.Writer, before string, value T, after string) error {
	text, err := encodeJSON(value)
	if err == nil {
		_, err = out.WriteString(before + text + after)
	}
	return err
}

// end completes the output. whole is false if the query failed part way. GeoJSON is then left
// unclosed, so that it cannot be mistaken for a full answer.
func (p *itemPrinter) end(whole bool) error {
	var err error
	switch {
	case p.format == jsonFormat, p.printed == 0 && !whole:
	case p.format != geoJSONFormat:
		err = cmp.Or(p.sheet.Flush(), p.table.Flush())
	case !whole:
		err = p.out.WriteByte('\n')
	case p.printed == 0:
		_, err = p.out.WriteString(geoJSONHead + geoJSONTail)
	default:
		_, err = p.out.WriteString(geoJSONTail)
	}
	return cmp.Or(err, p.out.Flush())
}

func (p *itemPrinter) count(n int64) (err error) {
	if p.format == jsonFormat {
		err = writeJSON(p.out, "", api.Counted{Count: n}, "\n")
	} else {
		_, err = fmt.Fprintln(p.out, n)
	}
	return cmp.Or(err, p.out.Flush())
}

func (p *itemPrinter) warn() {
	if items, example := p.sheet.Omitted(); items > 0 {
		printError("warning: %s a field that has no column, such as %.60q: name the columns with --fields, or use --json", plural(items, "item has", "items have"), example)
	}
}

// A longTable aligns this much at a time.
const (
	alignedRows  = 10_000
	alignedBytes = 4 << 20
)

// longTable is a table of aligned columns that may have any number of rows. It aligns them a
// batch at a time, to bound its memory.
type longTable struct {
	columns
	rows, heldBytes int
}

func newLongTable(out io.Writer) *longTable {
	return &longTable{columns: columns{tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)}}
}

func (t *longTable) add(cells []string) error {
	t.row(cells...)
	for _, cell := range cells {
		t.heldBytes += len(cell) + 1
	}
	if t.rows++; t.rows%alignedRows != 0 && t.heldBytes < alignedBytes {
		return nil
	}
	t.heldBytes = 0
	return t.Flush()
}
