package table

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"pgregory.net/rapid"
)

func open(r io.Reader) (*Reader, error) {
	text, err := Decode(r, NoLimit)
	if err != nil {
		return nil, err
	}
	return NewReader(text), nil
}

// drain returns the cells of the rows that are no comments, and any failure.
func drain(next func() (Row, error)) ([][]string, error) {
	var rows [][]string
	for {
		row, err := next()
		if errors.Is(err, io.EOF) {
			return rows, nil
		}
		if err != nil {
			return rows, err
		}
		if !row.Comment {
			rows = append(rows, row.Filled())
		}
	}
}

func readAll(r io.Reader) ([][]string, error) {
	table, err := open(r)
	if err != nil {
		return nil, err
	}
	return drain(table.Next)
}

func gzipped(text string) string {
	var packed bytes.Buffer
	z := gzip.NewWriter(&packed)
	_, _ = io.WriteString(z, text) // a Buffer never fails
	_ = z.Close()
	return packed.String()
}

var rowTests = []struct {
	name, text string
	want       [][]string
}{
	{"empty", "", nil},
	{"mixed line ends", "a,1\r\nb,2\rc,3\nd,4", [][]string{{"a", "1"}, {"b", "2"}, {"c", "3"}, {"d", "4"}}},
	{"blank rows", "\n a , 1 \n  \n,,\nb,2,\n\n", [][]string{{"a", "1"}, {"b", "2"}}},
	{"decimal commas between semicolons", "a;1,5;2,5\n", [][]string{{"a", "1,5", "2,5"}}},
	{"decimal commas between spaces", "0  1,5 2,5\n", [][]string{{"0", "1,5", "2,5"}}},
	{"other separators in quotes", "1,\"a;2;3;b\",4\n", [][]string{{"1", "a;2;3;b", "4"}}},
	{"commas in quotes and in numbers", "\"a, b\" 0,5\n", [][]string{{"a, b", "0,5"}}},
	{"tabs that pad commas", "a,\t1,\t2\n", [][]string{{"a", "1", "2"}}},
	{"a title does not choose the separator", "RTT; all, 2024\na\t1\t2\nb\t3\t4\n", [][]string{{"RTT; all, 2024"}, {"a", "1", "2"}, {"b", "3", "4"}}},
	{"declared separator", "sep=|\na,b|1\n", [][]string{{"a,b", "1"}}},
	{"comments", "# one\n // two\n```csv\na,1\n```\n", [][]string{{"a", "1"}}},
	{"hashes that are cells", "#,n\n#N/A,1\n#DIV/0!,2\n", [][]string{{"#", "n"}, {"#N/A", "1"}, {"#DIV/0!", "2"}}},
	{"quotes", `"a,b","say ""hi""",5" nail,1`, [][]string{{"a,b", `say "hi"`, `5" nail`, "1"}}},
	{"line ends in quotes", "n,text,x\r\n1,\"a\r\n\r\n# b\",\"c\nd\"\n2,e,f\n", [][]string{{"n", "text", "x"}, {"1", "a\n\n# b", "c\nd"}, {"2", "e", "f"}}},
	{"a quote that is never closed", "1,\"a,2\n3,b,4\n", [][]string{{"1", `"a`, "2"}, {"3", "b", "4"}}},
	{"stray quotes rows apart", "0,z,0\n1,\"a,2\n3,b,4\n5,c\",6\n", [][]string{{"0", "z", "0"}, {"1", `"a`, "2"}, {"3", "b", "4"}, {"5", `c"`, "6"}}},
	{"a stray quote before a sound one", "1,\"a,2\n3,\"b\",4\n", [][]string{{"1", `"a`, "2"}, {"3", "b", "4"}}},
	{"NULs after a name", "1,a\x00,2\n3,\"a\x00\x00\",4\n5,\x00,6\n", [][]string{{"1", "a", "2"}, {"3", "a", "4"}, {"5", "", "6"}}},
	{"NULs in a name and as padding", "1,a\x00b,2\n3,c,4\n\x00\x00\x00", [][]string{{"1", "a\ufffdb", "2"}, {"3", "c", "4"}}},
	{"joined files", "\ufeffa,1\n\ufeffb,2\n\x1a", [][]string{{"a", "1"}, {"b", "2"}}},
	{"UTF-8 and a code page in one file", "Zürich,1\nZ\xfcrich,2\n", [][]string{{"Zürich", "1"}, {"Zürich", "2"}}},
	{"NULs around quotes", "1,\x00\"a,b\"\x00\x00,2\n", [][]string{{"1", "a,b", "2"}}},
	{"padded UTF-16 with no mark", "a\x00,\x001\x00\n\x00" + strings.Repeat("\x00", 600), [][]string{{"a", "1"}}},
	{"padded gzip files", gzipped("a,1\n") + "\x00\x00" + gzipped("b,2") + "\n\x00\x00", [][]string{{"a", "1"}, {"b", "2"}}},
	{"joined gzip files", gzipped("a,1\n") + gzipped("b,2\n"), [][]string{{"a", "1"}, {"b", "2"}}},
}

func TestRows(t *testing.T) {
	for _, tt := range rowTests {
		t.Run(tt.name, func(t *testing.T) {
			for _, r := range []io.Reader{strings.NewReader(tt.text), iotest.OneByteReader(strings.NewReader(tt.text))} {
				if got, err := readAll(r); err != nil || !reflect.DeepEqual(got, tt.want) {
					t.Errorf("got %q, %v; want %q", got, err, tt.want)
				}
			}
		})
	}
}

func TestRowsKnowTheirLines(t *testing.T) {
	r := NewReader(iotest.OneByteReader(strings.NewReader("# note\r\n\r\n\"a\r\nb\",1\r\nc,2")))
	for _, want := range []Row{
		{Line: 1, Cells: []string{"note"}, Comment: true},
		{Line: 3, Cells: []string{"a\nb", "1"}},
		{Line: 5, Cells: []string{"c", "2"}, Unterminated: true},
	} {
		if got, err := r.Next(); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v; want %+v", got, err, want)
		}
	}
}

func TestSavingDoesNotChangeATable(t *testing.T) {
	encodings := []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM, charmap.Windows1252, utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		unicode.UTF16(unicode.BigEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	}
	name := rapid.StringMatching(`[a-zé]([a-zü ,;"\n]{0,6}[a-z])?`).Filter(func(s string) bool { return !strings.Contains(s, " \n") })
	number := rapid.StringMatching(`-?[0-9]{1,3}(\.[0-9]{1,4})?`)
	rapid.Check(t, func(t *rapid.T) {
		separator := rapid.SampledFrom([]string{",", ", ", ";", "\t", " ", "   "}).Draw(t, "separator")
		end := rapid.SampledFrom([]string{"\n", "\r\n", "\r"}).Draw(t, "line end")
		trailer := rapid.SampledFrom([]string{end, separator + end, end + end}).Draw(t, "trailer")
		quoteAll := rapid.Bool().Draw(t, "quote all")
		var want [][]string
		var text strings.Builder
		for range rapid.IntRange(2, 6).Draw(t, "rows") {
			row := []string{number.Draw(t, "x"), name.Draw(t, "name"), number.Draw(t, "y"), number.Draw(t, "z")}
			want = append(want, slices.Clone(row))
			for i, cell := range row {
				if quoteAll || strings.ContainsAny(cell, " ,;\"\n") {
					row[i] = `"` + strings.NewReplacer(`"`, `""`, "\n", end).Replace(cell) + `"`
				}
			}
			text.WriteString(strings.Join(row, separator) + trailer)
		}
		file, err := encodings[rapid.IntRange(0, len(encodings)-1).Draw(t, "encoding")].NewEncoder().String(text.String())
		if err != nil {
			t.Fatal(err)
		}
		if rapid.Bool().Draw(t, "gzip") {
			file = gzipped(file)
		}
		if got, err := readAll(strings.NewReader(file)); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("%q gave %q, %v; want %q", text.String(), got, err, want)
		}
	})
}

func FuzzReader(f *testing.F) {
	for _, tt := range rowTests {
		f.Add([]byte(tt.text))
	}
	f.Add([]byte("\xff\xfea\x00,\x001\x00\n"))
	f.Fuzz(func(t *testing.T, file []byte) {
		r, err := open(bytes.NewReader(file))
		for last := 0; err == nil; {
			var row Row
			if row, err = r.Next(); err != nil {
				if _, again := r.Next(); !errors.Is(again, err) {
					t.Fatalf("after %v, Next gave %v", err, again)
				}
			} else if row.Line <= last || len(row.Filled()) == 0 || !utf8.ValidString(strings.Join(row.Cells, ",")) {
				t.Fatalf("after line %d came %+v", last, row)
			}
			last = row.Line
		}
	})
}
