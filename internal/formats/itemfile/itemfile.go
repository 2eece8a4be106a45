// Package itemfile reads an index's items from the tables and the JSON that
// users bring, and formats a query's results as rows or as GeoJSON. It can read
// back whatever it writes. Both directions stream.
package itemfile

import (
	"io"

	"golang.org/x/text/encoding"

	"github.com/michord/michord/internal/formats/table"
	"github.com/michord/michord/rangeindex"
)

// The reasons why a row is skipped, besides those of package table.
const (
	noKey       table.Reason = "no key"
	notInteger  table.Reason = "key is not a 64-bit whole number"
	rounded     table.Reason = "key rounded by a spreadsheet"
	outsideBits table.Reason = "key outside the index's bits"
	noPosition  table.Reason = "no position"
	badPosition table.Reason = "invalid position"
	longKey     table.Reason = "key too long"
	longID      table.Reason = "id too long"
	largeValue  table.Reason = "value too large"
	notScalar   table.Reason = "id or key is a list or an object"
	notAnObject table.Reason = "not an object"
	notAPoint   table.Reason = "not a point"
)

// Layout holds the user's hints on how to read a file. The zero value suits most files.
type Layout struct {
	// ID, Key, Lat and Lon name columns that are not under their usual headings.
	ID, Key, Lat, Lon string
	// Header is the headings of a table that has none.
	Header []string
	// DecimalMark decides whether a key such as 1.000 is one or a thousand.
	DecimalMark table.Mark
	// Encoding is the character encoding of a file that is not Unicode.
	Encoding encoding.Encoding
}

// Tally counts a file's accepted and skipped rows.
type Tally struct {
	Accepted int
	Skips    table.Skips
	// Guessed means that the file is not Unicode, and was read as Windows-1252.
	Guessed bool
}

// Read calls each with the items in r that an index of this spec can hold, and
// counts the others. An error from each is returned as it is.
func Read(r io.Reader, spec rangeindex.Spec, layout Layout, each func(rangeindex.Item) error) (Tally, error) {
	src := table.NewSource(r)
	page := table.CodePage{Encoding: layout.Encoding}
	text, err := page.Decode(src, table.NoLimit)
	if err != nil {
		return Tally{}, src.Classify(err)
	}
	rd := &reader{spec: spec, layout: layout, columns: layout.columns(spec.Key), each: each, skips: new(table.Skips)}
	if table.IsJSON(text) {
		err = rd.readJSON(text)
	} else {
		err = rd.readTable(text)
	}
	tally := Tally{rd.accepted, *rd.skips, page.Guessed}
	if rd.callerErr != nil {
		return tally, rd.callerErr
	}
	return tally, src.Classify(err)
}

// The indexes of the columns in reader.columns.
const (
	idColumn = iota
	keyColumn
	latColumn = keyColumn
	lonColumn = latColumn + 1
)

func (l Layout) columns(typ rangeindex.KeyType) []table.Column {
	column := func(given string, usual table.Column) table.Column {
		if given != "" {
			return table.Column{Names: []string{given}}
		}
		return usual
	}
	id := column(l.ID, table.Column{Names: []string{"id"}, Optional: true})
	if typ != rangeindex.Geo {
		return []table.Column{id, column(l.Key, table.Column{Names: []string{"key"}})}
	}
	degrees := []string{"deg", "degrees", "°", "wgs84"}
	return []table.Column{
		id,
		column(l.Lat, table.Column{Names: []string{"lat", "latitude", "decimal latitude", "current latitude", "y"}, Units: degrees}),
		column(l.Lon, table.Column{Names: []string{"lon", "longitude", "lng", "long", "decimal longitude", "current longitude", "x"}, Units: degrees}),
	}
}

type reader struct {
	spec    rangeindex.Spec
	layout  Layout
	columns []table.Column
	each    func(rangeindex.Item) error

	accepted  int
	skips     *table.Skips
	callerErr error // from each
}

// rowNumber returns the number of the current row, which is its default id. Bad rows count, so
// that correcting one does not change the ids of the others. Comments do not count.
func (rd *reader) rowNumber() int {
	n := rd.accepted + 1
	for _, skip := range *rd.skips {
		if skip.Reason != table.CommentedOut {
			n += skip.Count
		}
	}
	return n
}

// accept passes an item to the caller. It counts the item as skipped instead if problem is
// set, or if the item exceeds a limit.
func (rd *reader) accept(line int, item rangeindex.Item, problem table.Reason) error {
	switch bits := rd.spec.Bits; {
	case problem != "":
	case rd.spec.Key == rangeindex.Int && bits > 0 && bits < 64 && item.Key.Int()>>bits != 0:
		problem = outsideBits
	case rd.spec.Key == rangeindex.String && len(item.Key.String()) > rangeindex.MaxStringBytes:
		problem = longKey
	case len(item.ID) > rangeindex.MaxIDBytes:
		problem = longID
	case len(item.Value) > rangeindex.MaxValueBytes:
		problem = largeValue
	default:
		rd.accepted++
		rd.callerErr = rd.each(item)
		return rd.callerErr
	}
	rd.skips.Add(line, problem)
	return nil
}
