package table

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"pgregory.net/rapid"
)

// readElements returns each element under "items" as LINE:JSON.
func readElements(file io.Reader) (elements []string, err error) {
	text, err := Decode(file, NoLimit)
	if err != nil {
		return nil, err
	}
	err = ReadJSON(text, "items", func(e Element) error {
		elements = append(elements, fmt.Sprintf("%d:%s", e.Line, e.JSON))
		return nil
	})
	return elements, err
}

var jsonTests = []struct {
	name, text string
	want       []string
	fault      string
}{
	{"under a key", "{\"v\": [0], \"Items\": [1,\n{\"a\":\n2},\n3], \"w\": 0}", []string{"1:1", "2:{\"a\":\n2}", "4:3"}, ""},
	{"a bare list", "[1, 2]", []string{"1:1", "1:2"}, ""},
	{"no list", `{"items": null}`, nil, ""},
	{"JSON Lines", "{\"a\":1}\r\n\r\n{\"a\":2}\r{\"a\":3}", []string{`1:{"a":1}`, `3:{"a":2}`, `4:{"a":3}`}, ""},
	{"joined files", "\ufeff[1]\n\ufeff[2]\x1a", []string{"1:1", "2:2"}, ""},
	{"comments", "# \"a\n```json\n[1, // \"b\n2]\n```\n", []string{"3:1", "4:2"}, ""},
	{"Python's numbers", "[NaN, Infinity, -Infinity, -1]", []string{"1:null", "1:null", "1:null", "1:-1"}, ""},
	{"strings are left alone", `["NaN \"// # \\", NaN]`, []string{`1:"NaN \"// # \\"`, "1:null"}, ""},
	{"padded", "[1]\x00\x00\x00\x00\n[2]\x00\x00\x00\x00", []string{"1:1", "2:2"}, ""},
	{"cut short and padded", "[1,\n{\"a\": 2.\x00\x00\x00\x00", []string{"1:1"}, "line 2: the JSON is cut short"},
	{"empty", " \n", nil, "the text is empty"},
	{"a number", "\n7 ", nil, "line 2: the JSON is not an object"},
	{"not a list", `{"items": {}}`, nil, `"items" is not a list`},
	{"a trailing comma", "[1,\n2,\n]", []string{"1:1", "2:2"}, "line 2: the JSON is not valid"},
	{"prose", "Not JSON", nil, "the JSON is not valid"},
}

func TestReadJSON(t *testing.T) {
	for _, tt := range jsonTests {
		t.Run(tt.name, func(t *testing.T) {
			for _, r := range []io.Reader{strings.NewReader(tt.text), iotest.OneByteReader(strings.NewReader(tt.text))} {
				got, err := readElements(r)
				if !slices.Equal(got, tt.want) || (err == nil) != (tt.fault == "") || !strings.Contains(fmt.Sprint(err), tt.fault) {
					t.Errorf("got %q, %v; want %q, %q", got, err, tt.want, tt.fault)
				}
			}
		})
	}
}

func TestIsJSON(t *testing.T) {
	for file, want := range map[string]bool{
		`{"a": 1}`: true, " [\n{": true, "[]": true, "// note\r```\r{": true,
		"": false, "[draft] positions\n": false, "# {\na,b\n": false,
	} {
		text, err := Decode(strings.NewReader(file), NoLimit)
		if err != nil {
			t.Fatal(err)
		}
		got := IsJSON(text)
		if rest, _ := io.ReadAll(text); got != want || string(rest) != file {
			t.Errorf("%q gave %v, and left %q", file, got, rest)
		}
	}
}

func TestEndlessJSONIsRefused(t *testing.T) {
	for start, filler := range map[string]string{`["`: "x", "[": " ", "[1, #": "x", "[[": "1,"} {
		file := &infiniteReader{text: strings.Repeat(filler, 1000)}
		_, err := readElements(io.MultiReader(strings.NewReader(start), file))
		if !errors.Is(err, errLongElement) || file.read > 3*maxElementBytes {
			t.Errorf("%s%s... gave %v after %d bytes", start, filler, err, file.read)
		}
	}
}

func TestWhiteSpaceReachesTheDecoderAtOnce(t *testing.T) {
	const blanks = 20 * jsonChunk
	s := newJSONStream(strings.NewReader(strings.Repeat(" ", blanks) + strings.Repeat("1", blanks)))
	if n, err := s.Read(make([]byte, 2*blanks)); err != nil || n <= blanks || n > blanks+jsonChunk {
		t.Errorf("got %d bytes, %v; want the %d blanks and at most a chunk more", n, err, blanks)
	}
}

func TestCutJSONKeepsItsWholeElements(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		items := rapid.SliceOfN(rapid.MapOfN(rapid.StringN(0, 4, -1), rapid.Float64(), 0, 2), 1, 4).Draw(t, "items")
		file := `{"items": [`
		var want []string
		var ends []int
		for i, item := range items {
			raw, err := json.Marshal(item)
			if err != nil {
				t.Fatal(err)
			}
			file += strings.Repeat(",\n", min(i, 1)) + string(raw)
			want, ends = append(want, fmt.Sprintf("%d:%s", i+1, raw)), append(ends, len(file))
		}
		size := rapid.IntRange(1, len(file)).Draw(t, "size")
		whole, _ := slices.BinarySearch(ends, size+1)
		got, err := readElements(strings.NewReader(file[:size]))
		if _, cut := errors.AsType[*CutError](err); !cut || !slices.Equal(got, want[:whole]) {
			t.Fatalf("%q gave %q, %v", file[:size], got, err)
		}
	})
}

func TestScalar(t *testing.T) {
	var got []Scalar
	if err := json.Unmarshal([]byte(`[-1.5, " 2,5\u0000", null, "x", [3]]`), &got); err != nil {
		t.Fatal(err)
	}
	var read []string
	for _, s := range got {
		read = append(read, fmt.Sprintf("%s %v %v", s, s.Number(), s.Size()))
	}
	if want := []string{"-1.5 -1.5 0", "2,5 2.5 2.5", " NaN 0", "x NaN 0", "[3] NaN 0"}; !slices.Equal(read, want) {
		t.Errorf("got %q, want %q", read, want)
	}
}

func FuzzJSON(f *testing.F) {
	for _, tt := range jsonTests {
		f.Add([]byte(tt.text))
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		tidied, err := io.ReadAll(TidyJSON(iotest.OneByteReader(bytes.NewReader(file))))
		if err != nil || json.Valid(file) && !bytes.Contains(file, []byte("\r")) && !bytes.Equal(tidied, file) {
			t.Fatalf("tidied to %q, %v", tidied, err)
		}
		elements, _ := readElements(bytes.NewReader(file))
		for _, e := range elements {
			if _, raw, _ := strings.Cut(e, ":"); !json.Valid([]byte(raw)) {
				t.Fatalf("the element %q is not JSON", e)
			}
		}
	})
}
