package itemfile_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/itemfile"
	"github.com/michord/michord/internal/formats/table"
	"github.com/michord/michord/michordtest"
	"github.com/michord/michord/rangeindex"
)

var (
	ints   = rangeindex.Spec{Key: rangeindex.Int}
	words  = rangeindex.Spec{Key: rangeindex.String}
	places = rangeindex.Spec{Key: rangeindex.Geo}
)

// read returns a line for each item, and then one for each reason to skip.
func read(text string, spec rangeindex.Spec, layout itemfile.Layout) (lines []string, err error) {
	tally, err := itemfile.Read(strings.NewReader(text), spec, layout, func(item rangeindex.Item) error {
		lines = append(lines, strings.TrimSpace(fmt.Sprintf("%s|%s|%s", item.ID, item.Key, item.Value)))
		return nil
	})
	for _, skip := range tally.Skips {
		lines = append(lines, fmt.Sprint(skip.Lines, " ", skip.Reason))
	}
	return lines, err
}

func TestReading(t *testing.T) {
	long := strings.Repeat("x", rangeindex.MaxValueBytes)
	for _, c := range []struct {
		name   string
		spec   rangeindex.Spec
		layout itemfile.Layout
		text   string
		want   []string
	}{
		{name: "columns by name", spec: places, text: "Towns\n\nZip;Longitude (deg);ID; LAT ;\r\n007;11,5 W;m;48,125;\r\n",
			want: []string{`m|48.125,-11.5|{"Zip":"007"}`}},
		{name: "columns by flag", spec: places, layout: itemfile.Layout{ID: "code", Lat: "north", Lon: "east"}, text: "id,code,north,east\n1,a,2,3\n",
			want: []string{`a|2,3|{"id":"1"}`}},
		{name: "one column for both", spec: words, layout: itemfile.Layout{ID: "word", Key: "word"}, text: "word,n\na,1\n", want: []string{`a|a|{"n":"1"}`}},
		{name: "headings that repeat or lack", spec: ints, text: "key,a,A,\n1,\"x\"\"\\\",,z\n", want: []string{`1|1|{"a":"x\"\\","A 2":"","column 4":"z"}`}},
		{name: "no header", spec: ints, layout: itemfile.Layout{Header: []string{"n", "key"}}, text: "a 5\nb 6\n", want: []string{`1|5|{"n":"a"}`, `2|6|{"n":"b"}`}},
		{name: "a list of words", spec: words, layout: itemfile.Layout{Header: []string{"key"}}, text: "route 66, west\nkey\n", want: []string{"1|route 66, west|", "2|key|"}},
		{name: "bad rows keep their numbers", spec: places, text: "lat,lon\n91,0\n#3,4\nNaN,\n1\n1,2,3\n0,0\n",
			want: []string{"5|0,0|", "[2] invalid position", "[3] commented out", "[4] no position", "[5] too few cells", "[6] too many cells"}},
		{name: "whole numbers", spec: ints, text: "key\n-9223372036854775808\n9007199254740993.0\n1,234\n1 234 567 890\n\u22125\n1e3\n12.0\n",
			want: []string{"1|-9223372036854775808|", "2|9007199254740993|", "3|1234|", "4|1234567890|", "5|-5|", "6|1000|", "7|12|"}},
		{name: "other numbers", spec: ints, text: "key,n\n1.5,a\n9223372036854775808,b\n10.0.100.200,c\n1.23457E+11,d\n,e\n",
			want: []string{"[2 3 4] key is not a 64-bit whole number", "[5] key rounded by a spreadsheet", "[6] no key"}},
		{name: "points for thousands", spec: ints, layout: itemfile.Layout{DecimalMark: table.CommaMark}, text: "id;key\na;1.000\nb;1,000\n", want: []string{"a|1000|", "b|1|"}},
		{name: "bits", spec: rangeindex.Spec{Key: rangeindex.Int, Bits: 8}, text: "key\n-1\n255\n256\n", want: []string{"2|255|", "[2 4] key outside the index's bits"}},
		{name: "limits", spec: words, text: "id,key,v\na," + long[:401] + ",\n" + long[:257] + ",k,\nc,k," + long + "\n",
			want: []string{"[2] key too long", "[3] id too long", "[4] value too large"}},

		{name: "a list", spec: places, text: `[{"Lat": "1.5", "lng": 2, "tags": [1, 2], "id": 7}, 5, {"lat": [1], "lon": 2}, {"lon": null}]`,
			want: []string{`7|1.5,2|{"tags":[1,2]}`, "[1] not an object", "[1] id or key is a list or an object", "[1] no position"}},
		{name: "a list in a wrapper", spec: ints, text: `{"errors": [], "data": [{"key": 9007199254740993}], "page": 1}`, want: []string{"1|9007199254740993|"}},
		{name: "a long list in a wrapper", spec: ints, text: `{"data": [` + strings.Repeat(" ", 100_000) + `{"key": 1.000}]}`, want: []string{"1|1|"}},
		{name: "lines with lists of their own", spec: ints, text: "{\"features\": [{\"key\": 2}], \"key\": 1}\n{\"key\": 3",
			want: []string{`1|1|{"features":[{"key":2}]}`, "[2] cut short"}},
		{name: "a query's lines", spec: words, text: "{\"id\":\"\",\"key\":\" a\",\"value\":[1],\"distance\":3}\n{\"id\":\"b\",\"key\":\"\",\"value\":null}\n", want: []string{"| a|[1]", "b||"}},
		{name: "GeoJSON", spec: places, text: `{"features": [
			{"type": "Feature", "id": 4, "geometry": {"type": "Point", "coordinates": [2, 1, 30]}, "properties": {"x": 9}},
			{"type": "Feature", "geometry": {"type": "LineString", "coordinates": [[2, 1], [3, 4]]}, "properties": null}]}`,
			want: []string{`4|1,2|{"x":9}`, "[3] not a point"}},
	} {
		if got, err := read(c.text, c.spec, c.layout); err != nil || !slices.Equal(got, c.want) {
			t.Errorf("%s: got %.200q, %v; want %q", c.name, got, err, c.want)
		}
	}
}

func TestARefusalNamesItsRemedy(t *testing.T) {
	for _, c := range []struct {
		spec       rangeindex.Spec
		layout     itemfile.Layout
		text, says string
	}{
		{ints, itemfile.Layout{}, "port,name\n80,http\n", `"key" "port, --key-column --header`},
		{places, itemfile.Layout{}, `[{"north": 1, "lon": 2}]`, `"lat" north --lat-column`},
		{ints, itemfile.Layout{ID: "code"}, "key,name\n80,http\n", `"code" --id-column`},
		{ints, itemfile.Layout{Header: []string{"a", "b"}}, "1,2\n", `"key" --key-column`},
		{ints, itemfile.Layout{Header: []string{"key"}}, `{"key": 1}`, "JSON --header"},
		{ints, itemfile.Layout{}, "id;key\na;7\nb;1.000\n", `3: "1.000" --decimal-mark`},
		{ints, itemfile.Layout{}, "", "empty"},
	} {
		_, err := read(c.text, c.spec, c.layout)
		for _, word := range strings.Fields(c.says) {
			if !errors.Is(err, michord.ErrInvalid) || !strings.Contains(err.Error(), word) {
				t.Errorf("%q: got %v, want a mention of %s", c.text, err, word)
			}
		}
	}
}

func TestTheCallersErrorEndsARead(t *testing.T) {
	enough := errors.New("enough")
	for _, text := range []string{"key\n1\n2\n", `[{"key": 1}, {"key": 2}]`} {
		tally, err := itemfile.Read(strings.NewReader(text), ints, itemfile.Layout{}, func(rangeindex.Item) error { return enough })
		if !errors.Is(err, enough) || errors.Is(err, michord.ErrInvalid) || tally.Accepted != 1 {
			t.Errorf("%q: got %v after %d items", text, err, tally.Accepted)
		}
	}
}

func FuzzWhateverIsReadFitsTheIndex(f *testing.F) {
	f.Add("id,key,lat,lon,\x01\n\xff,5,1,2,\"a\x00\"\"\n")
	f.Add(`{"a": [{"id": "\ud800", "key": 5, "lat": 1, "lon": 2, "value": {"b": "\u0000"}}]}`)
	f.Add(`{"geometry": {"type": "Point", "coordinates": [1, 2]}, "properties": {"key": "5"}}`)
	var indexes []*rangeindex.Index
	for _, spec := range []rangeindex.Spec{{Key: rangeindex.Int, Bits: 8}, words, places} {
		index, err := rangeindex.Create(f.Context(), new(michordtest.MemStore), "x", spec, rangeindex.Options{})
		if err != nil {
			f.Fatal(err)
		}
		indexes = append(indexes, index)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for _, index := range indexes {
			_, _ = itemfile.Read(strings.NewReader(text), index.Spec(), itemfile.Layout{}, func(item rangeindex.Item) error {
				if err := index.Check(item); err != nil {
					t.Error(err)
				}
				return nil
			})
		}
	})
}
