package itemfile

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/michord/michord/internal/formats/table"
	"github.com/michord/michord/rangeindex"
)

func (rd *reader) readJSON(text *bufio.Reader) error {
	if rd.layout.Header != nil {
		return errors.New("the file is JSON, whose fields have their own names: leave out --header")
	}
	// missing names the columns that the first incomplete object lacked. It becomes the error
	// if no item is accepted.
	var missing error
	err := table.ReadJSON(text, rd.listName(text), func(e table.Element) error {
		rec, problem := rd.parseRecord(e.JSON)
		if problem != "" {
			return rd.accept(e.Line, rangeindex.Item{}, problem)
		}
		if absent := rd.missingColumns(rec.index); absent != nil && missing == nil {
			missing = fmt.Errorf("line %d: %w", e.Line, rd.errMissingColumns(absent, rec.names()))
		}
		item, problem := rd.item(rec)
		return rd.accept(e.Line, item, problem)
	})
	if cut, ok := errors.AsType[*table.CutError](err); ok {
		rd.skips.Add(cut.Line, table.CutShort)
		err = nil
	}
	if err == nil && rd.accepted == 0 {
		return missing
	}
	return err
}

var listOfObjects = regexp.MustCompile(`^\[\s*[{\]]`)

// listName returns the name of the first object's field that lists the items. If that object
// is itself an item, any lists in it are part of its value, and listName returns a name that
// matches nothing.
func (rd *reader) listName(text *bufio.Reader) string {
	// No item has a field of this name.
	const none = "list of items"
	// Any error is returned again by the next read.
	start, _ := text.Peek(text.Size())
	start, _ = io.ReadAll(table.TidyJSON(bytes.NewReader(start)))
	first, whole := parseObject(start)
	switch {
	case isType(textOf(first.get("type")), "FeatureCollection"):
		return "features"
	case first.isFeature(), first.find(rd.columns[keyColumn].Names...) >= 0:
		return none
	}
	name := none
	for _, f := range first {
		// A field that runs past the end of the buffer can only be the list.
		if f.value == nil && !whole || listOfObjects.Match(f.value) && (name == none || len(f.value) > len(first.get(name))) {
			name = f.name
		}
	}
	return name
}

func isType(text, typ string) bool { return strings.EqualFold(strings.TrimSpace(text), typ) }

// isFeature reports whether o is a GeoJSON feature. It allows either "type" or "properties" to
// be missing.
func (o object) isFeature() bool {
	return o.find("geometry") >= 0 && (o.find("properties") >= 0 || isType(textOf(o.get("type")), "Feature"))
}

// record is an object that stands for a row.
type record struct {
	object
	indexes []int // for each column, the index of its field, or -1
}

func (r record) index(column int) int { return r.indexes[column] }

func (r record) names() (names []string) {
	for _, f := range r.object {
		names = append(names, f.name)
	}
	return names
}

func (rd *reader) parseRecord(text []byte) (record, table.Reason) {
	o, ok := parseObject(text)
	if !ok {
		return record{}, notAnObject
	}
	rec := record{object: o}
	isFeature := o.isFeature()
	if isFeature {
		// The properties may be null.
		rec.object, _ = parseObject(o.get("properties"))
		if id := o.get("id"); id != nil && rec.find("id") < 0 {
			rec.object = append(rec.object, field{"id", id})
		}
	}
	for _, c := range rd.columns {
		rec.indexes = append(rec.indexes, rec.find(c.Names...))
	}
	if isFeature && rd.spec.Key == rangeindex.Geo && rd.layout.Lat == "" && rd.layout.Lon == "" {
		var g struct {
			Type        string
			Coordinates []json.RawMessage // longitude first
		}
		if json.Unmarshal(o.get("geometry"), &g) != nil || !isType(g.Type, "Point") || len(g.Coordinates) < 2 {
			return record{}, notAPoint
		}
		rec.indexes[latColumn], rec.indexes[lonColumn] = len(rec.object), len(rec.object)+1
		rec.object = append(rec.object, field{"lat", g.Coordinates[1]}, field{"lon", g.Coordinates[0]})
	}
	return rec, ""
}

func (rd *reader) item(rec record) (item rangeindex.Item, problem table.Reason) {
	for _, index := range rec.indexes {
		if value := rec.at(index); len(value) > 0 && (value[0] == '{' || value[0] == '[') {
			return item, notScalar
		}
	}
	id := rec.at(rec.index(idColumn))
	item.ID, item.Value = textOf(id), rec.value()
	if isNull(id) {
		item.ID = strconv.Itoa(rd.rowNumber())
	}
	switch key := rec.at(rec.index(keyColumn)); {
	case rd.spec.Key == rangeindex.Geo:
		item.Key, problem = readLocation(strings.TrimSpace(textOf(key)), strings.TrimSpace(textOf(rec.at(rec.index(lonColumn)))))
	case isNull(key):
		problem = noKey
	case rd.spec.Key == rangeindex.String:
		item.Key = rangeindex.StringKey(textOf(key))
	default:
		var n int64
		// With the decimal mark given, there is no ambiguity and so no error.
		n, problem, _ = readInteger(strings.TrimSpace(textOf(key)), table.PointMark, table.Comma)
		item.Key = rangeindex.IntKey(n)
	}
	return item, problem
}

// value returns the item's value, which is made of the fields that are neither its id nor its
// key. If those look like a query's output, it is just the field "value".
func (r record) value() json.RawMessage {
	var rest object
	for index, f := range r.object {
		if !slices.Contains(r.indexes, index) {
			rest = append(rest, f)
		}
	}
	printed := len(rest) == 1 || len(rest) == 2 && rest.find(distanceName) >= 0
	switch value := rest.get(valueName); {
	case rest == nil, printed && value != nil && isNull(value):
		return nil
	case printed && value != nil:
		return compact(value)
	}
	text, _ := rest.MarshalJSON()
	return compact(text)
}
