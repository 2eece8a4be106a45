package itemfile_test

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/michord/michord/internal/api"
	"github.com/michord/michord/internal/formats/itemfile"
	"github.com/michord/michord/rangeindex"
)

func TestCSVIsSafeAndReadsBack(t *testing.T) {
	for cell, want := range map[string]string{
		"=1+1": "'=1+1", "+49": "'+49", "-2+3": "'-2+3", "@x": "'@x", " =1": "' =1", "'=1": "''=1", "'tis": "'tis", "-33.87": "-33.87",
		"a;=1": `"a;=1"`, "a,\"b\"\nc": "\"a,\"\"b\"\"\nc\"", "#1": `"#1"`,
	} {
		line := itemfile.CSVLine([]string{cell, "1"})
		if line != want+",1\n" {
			t.Errorf("%q is written as %q, want %q", cell, line, want)
		}
		if got, err := read("key,id\n"+line, words, itemfile.Layout{}); err != nil || !slices.Equal(got, []string{"1|" + cell + "|"}) {
			t.Errorf("%q reads back as %q, %v", cell, got, err)
		}
	}
	if got := itemfile.CSVLine([]string{"\x1b[2J\u009b\r=1"}); got != `\x1b[2J\u009b\r=1`+"\n" {
		t.Errorf("control characters are written as %q", got)
	}
}

// layOut returns the sheet of items with these values, all at the key -3.
func layOut(t *testing.T, s *itemfile.Sheet, values ...string) (rows []string) {
	s.Key = rangeindex.Int
	s.Row = func(cells []string) error {
		rows = append(rows, strings.Join(cells, "|"))
		return nil
	}
	for _, value := range values {
		item := rangeindex.Item{ID: "a", Key: rangeindex.IntKey(-3), Value: json.RawMessage(value)}
		if err := s.Add(api.Match{Item: item, Near: rangeindex.IntKey(1<<63 - 1)}); err != nil {
			t.Fatal(err)
		}
	}
	if err := s.Flush(); err != nil {
		t.Fatal(err)
	}
	return rows
}

func TestASheetHasAColumnForEachField(t *testing.T) {
	values := []string{`{"z": "x", "id": 1.50}`, `{"list": [1, 2], "z": null}`, `"bare"`, ""}
	want := []string{"id|key|z|id 2|list|value", "a|-3|x|1.50||", "a|-3|||[1,2]|", "a|-3||||bare", "a|-3||||"}
	if got := layOut(t, &itemfile.Sheet{}, values...); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	want = []string{"id|key|distance|none|z", "a|-3|9223372036854775810||x"}
	if got := layOut(t, &itemfile.Sheet{Near: true, Fields: []string{"none", "z"}}, values[0]); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestASheetOwnsUpToALateField(t *testing.T) {
	var s itemfile.Sheet
	rows := layOut(t, &s, append(slices.Repeat([]string{`{"a": 1}`}, 10_000), `{"a": 2, "late": 3}`)...)
	if items, example := s.Omitted(); items != 1 || example != "late" || len(rows) != 10_002 || rows[10_001] != "a|-3|2" {
		t.Errorf("%d items lack a column, such as %q; %d rows end with %q", items, example, len(rows), rows[len(rows)-1])
	}
}

func TestAFeatureReadsBack(t *testing.T) {
	item := rangeindex.Item{ID: "a", Key: rangeindex.GeoKey(-1.5, 2), Value: json.RawMessage(`{"n": [1], "other": 2}`)}
	text, err := json.Marshal(itemfile.NewFeature(api.Match{Item: item}, []string{"n"}))
	if want := `{"type":"Feature","id":"a","geometry":{"type":"Point","coordinates":[2,-1.5]},"properties":{"id":"a","n":[1]}}`; string(text) != want || err != nil {
		t.Errorf("got %s, %v", text, err)
	}
	if got, err := read(string(text), places, itemfile.Layout{}); err != nil || !slices.Equal(got, []string{`a|-1.5,2|{"n":[1]}`}) {
		t.Errorf("it reads back as %q, %v", got, err)
	}
}
