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
	// lacking is what the first object lacked. It is an error if all others do too.
	var lacking error
	err := table.ReadJSON(text, rd.listName(text), func(e table.Element) error {
		rec, flaw := rd.parseRecord(e.JSON)
		if flaw != "" {
			return rd.take(e.Line, rangeindex.Item{}, flaw)
		}
		if absent := rd.lacking(rec.place); absent != nil && lacking == nil {
			lacking = fmt.Errorf("line %d: %w", e.Line, rd.errLacking(absent, rec.names()))
		}
		item, flaw := rd.item(rec)
		return rd.take(e.Line, item, flaw)
	})
	if cut, ok := errors.AsType[*table.CutError](err); ok {
		rd.skips.Add(cut.Line, table.CutShort)
		err = nil
	}
	if err == nil && rd.accepted == 0 {
		return lacking
	}
	return err
}

var listOfObjects = regexp.MustCompile(`^\[\s*[{\]]`)

// listName looks into the first object for the field that lists the items. If
// that object is an item itself, whatever lists it has are part of its value.
func (rd *reader) listName(text *bufio.Reader) string {
	const none = "list of items"       // which no item has for a field
	start, _ := text.Peek(text.Size()) // the error is repeated to whoever reads next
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
		// A field too long to see the end of can only be the list.
		if f.value == nil && !whole || listOfObjects.Match(f.value) && (name == none || len(f.value) > len(first.get(name))) {
			name = f.name
		}
	}
	return name
}

func isType(text, typ string) bool { return strings.EqualFold(strings.TrimSpace(text), typ) }

// isFeature allows GeoJSON's "type" or its "properties" to be left out.
func (o object) isFeature() bool {
	return o.find("geometry") >= 0 && (o.find("properties") >= 0 || isType(textOf(o.get("type")), "Feature"))
}

// record is an object that stands for a row.
type record struct {
	object
	places []int // by column: its field, or -1
}

func (r record) place(column int) int { return r.places[column] }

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
		rec.object, _ = parseObject(o.get("properties")) // they may be null
		if id := o.get("id"); id != nil && rec.find("id") < 0 {
			rec.object = append(rec.object, field{"id", id})
		}
	}
	for _, c := range rd.columns {
		rec.places = append(rec.places, rec.find(c.Names...))
	}
	if isFeature && rd.spec.Key == rangeindex.Geo && rd.layout.Lat == "" && rd.layout.Lon == "" {
		var g struct {
			Type        string
			Coordinates []json.RawMessage // longitude first
		}
		if json.Unmarshal(o.get("geometry"), &g) != nil || !isType(g.Type, "Point") || len(g.Coordinates) < 2 {
			return record{}, notAPoint
		}
		rec.places[latColumn], rec.places[lonColumn] = len(rec.object), len(rec.object)+1
		rec.object = append(rec.object, field{"lat", g.Coordinates[1]}, field{"lon", g.Coordinates[0]})
	}
	return rec, ""
}

func (rd *reader) item(rec record) (item rangeindex.Item, flaw table.Reason) {
	for _, place := range rec.places {
		if value := rec.at(place); len(value) > 0 && (value[0] == '{' || value[0] == '[') {
			return item, notScalar
		}
	}
	id := rec.at(rec.place(idColumn))
	if item.ID, item.Value = textOf(id), rec.value(); isNull(id) {
		item.ID = strconv.Itoa(rd.rowNumber())
	}
	switch key := rec.at(rec.place(keyColumn)); {
	case rd.spec.Key == rangeindex.Geo:
		item.Key, flaw = readPlace(strings.TrimSpace(textOf(key)), strings.TrimSpace(textOf(rec.at(rec.place(lonColumn)))))
	case isNull(key):
		flaw = noKey
	case rd.spec.Key == rangeindex.String:
		item.Key = rangeindex.StringKey(textOf(key))
	default:
		var n int64
		n, flaw, _ = readWhole(strings.TrimSpace(textOf(key)), table.PointMark, table.Comma) // the mark leaves no doubt
		item.Key = rangeindex.IntKey(n)
	}
	return item, flaw
}

// value is the fields that are neither id nor key. Where those are as a query
// prints them, it is the one called "value".
func (r record) value() json.RawMessage {
	var rest object
	for place, f := range r.object {
		if !slices.Contains(r.places, place) {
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
