package topology

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/michord/michord"
)

// render gives each node's name and its RTTs in ms, an estimate marked "~".
func render(m *Matrix) string {
	var rows []string
	for i := range m.Len() {
		row := m.Name(i) + ":"
		for j := range m.Len() {
			row += " "
			if m.row(i)[j] < 0 {
				row += "~"
			}
			row += fmt.Sprint(float64(m.RTT(i, j)) / float64(time.Millisecond))
		}
		rows = append(rows, row)
	}
	return strings.Join(rows, " | ")
}

func mustRead(t *testing.T, text string) *Matrix {
	t.Helper()
	m, err := Read(strings.NewReader(text), "")
	if err != nil {
		t.Fatal(err)
	}
	return m
}

const (
	abc        = "a: 0 10 20 | b: 10 0 25 | c: 20 25 0"
	unlabelled = "node-1: 0 10 20 | node-2: 10 0 25 | node-3: 20 25 0"
	numbered   = "1: 0 10 20 | 2: 10 0 25 | 3: 20 25 0"
	abcLessC   = "a: 0 10 20 | b: 10 0 25 | c: ~20 ~25 0"
)

var formTests = []struct{ name, text, want, warning string }{
	{"square", "0 10 20\n10 0 25\n20 25 0", unlabelled, ""},
	{"square of two", "0,5\n7,0\n", "node-1: 0 5 | node-2: 7 0", ""},
	{"labels", ",a,b,c\na,0,10,20\nb,10,0,25\nc,20,25,0\n", abc, ""},
	{"no corner", "a b c\na 0 10 20\nb 10 0 25\nc 20 25 0\n", abc, ""},
	{"labels above only", "a,b,c\n0,10,20\n10,0,25\n20,25,0\n", abc, ""},
	{"labels beside only", "a,0,10,20\nb,10,0,25\nc,20,25,0\n", abc, ""},
	{"labels that are numbers", ",1,2,3\n1,0,10,20\n2,10,0,25\n3,20,25,0\n", numbered, ""},
	{"rows in another order and case", "from/to,A,B,C\nc,20,25,0\na,0,10,20\nb,10,0,25\n", abc, ""},
	{"blank row names", ",a,b,c\n,0,10,20\n,10,0,25\n,20,25,0\n", abc, ""},
	{"blank row names under a corner", "site,a,b,c\n,1,10,20\n,10,2,25\n,20,25,1\n", abc, ""},
	{"blank row names and no corner", "a,b,c\n,0,10,20\n,10,0,25\n,20,25,0\n", abc, ""},
	{"blank row names of two", ",a,b\n,0,5\n,7,0\n", "a: 0 5 | b: 7 0", ""},
	{"a margin and no labels", ",0,10,20\n,10,0,25\n,20,25,0\n", unlabelled, ""},
	{"a first column of gaps", "a,b,c\n,10,20\n,0,25\n,26,0\n", "a: 0 10 20 | b: ~10 0 25 | c: ~20 26 0", ""},
	{"labels last", "a,b,c,\n0,10,20,a\n10,0,25,b\n20,25,0,c\n", abc, ""},
	{"margin and remarks", "Title\n,,a,b,c,Remarks\n,a,0,10,20,ok\n,b,10,0,25,\n,c,20,25,0,slow\n", abc, ""},
	{"non-zero diagonal", ",a,b,c\na,1.5,10,20\nb,10,2,25\nc,20,25,-\n", abc, ""},
	{"upper triangle", ",a,b,c\na,,10,20\nb,,,25\nc,,,\n", abc, ""},
	{"lower triangle", "a,,,\nb,10,,\nc,20,25,\n", abc, ""},
	{"lower triangle without labels", "0,,\n10,0,\n20,25,0\n", unlabelled, ""},
	{"spreadsheet errors", "#N/A,10,20\n10,#DIV/0!,25\n20,25,#N/A\n", unlabelled, ""},
	{"nodes named NA and None", ",NA,None\nNA,0,5\nNone,7,0\n", "NA: 0 5 | None: 7 0", ""},
	{"nodes named like units", ",us,s\nus,,\ns,7,0\n", "us: 0 7 | s: 7 0", ""},
	{"one name spelled two ways", ",São P,b\nSa\u0303o\u00a0P,0,5\nb,7,0\n", "São P: 0 5 | b: 7 0", ""},
	{"thousands", ",a,b,c\na,0,10.5,\"1,200\"\nb,10,0,25\nc,20,25,0\n", "a: 0 10.5 1200 | b: 10 0 25 | c: 20 25 0", ""},
	{"a total", ",a,b,c\na,0,10,20\nb,10,0,25\nc,20,25,0\nTotal,30,35,45\n", abc, "(line 5): a total"},
	{"a note", "0,10,20\n10,0,25\n20,25,0\nmeasured by ping\n", unlabelled, "(line 4): a note"},
	{"square cut short", ",a,b,c\na,0,10,20\nb,10,0,25\nc,20,2", abcLessC, "(line 4): cut short"},
	{"square cut in its last number", "x;a;b;c\na;0;10;20\nb;10;0;25\nc;20;25;0,", abcLessC, "(line 4): cut short"},

	{"edges", "a b 10\na c 20\nb c 25\n", abc, ""},
	{"edges both ways", "a,b,5\nb,a,7\n", "a: 0 5 | b: 7 0", ""},
	{"edges repeated", "a,b,4\na,b,6\n", "a: 0 5 | b: 5 0", ""},
	{"edges of NA and None", "NA,None,5\nNone,NA,7\n", "NA: 0 5 | None: 7 0", ""},
	{"edges of numbers", "1 2 10\n1 3 20\n2 3 25\n", numbered, ""},
	{"edges of floats", "src,dst,rtt\n1,2.0,10\n1e0,3.0,20\n2,3.0,25\n", numbered, ""},
	{"edges with statistics", "loss,Max RTT,To,avgRtt,From\n0,99,b,10,a\n0,99,c,20,a\n0,99,c,25,b\n", abc, ""},
	{"edges under a comment", "# src dst rtt\na b 10\na c 20\nb c 25\n", abc, ""},
	{"edges with a total", "from,to,rtt\na,b,10\na,c,20\nb,c,25\nTotal,,55\n", abc, "(line 5): a total"},
	{"edges cut short", "from,to,rtt,loss\na,b,10,0\na,c,20,0\nb,c,2", "a: 0 10 20 | b: 10 0 ~30 | c: 20 ~30 0", "(line 4): cut short"},
	{"a name that steers a terminal", "a\x1b[2J,b,5\n", `a\x1b[2J: 0 5 | b: 5 0`, ""},

	{"JSON", `{"a": {"a": 1, "b": 10, "c": "20"}, "b": {"c": 25}}`, abc, ""},
	{"JSON wrapped", `{"when": 1, "data": {"a": {"b": 10, "c": 20}, "b": {"c": 25}, "c": {}}}`, abc, ""},
	{"JSON under a comment", "// by ping\n{\"a\": {\"b\": 10, \"c\": 20}, \"b\": {\"c\": 25}}", abc, ""},
	{"JSON with gaps", `{"a": {"b": 10, "c": 20}, "b": {"a": 10, "c": 25}, "c": {"a": NaN, "b": null}}`, abcLessC, ""},
	{"JSON with comments inside", "{\"a\": {\"b\": 10, \"c\": 20}, // first\r\"b\": {\"a\": 10, \"c\": 25}, # second\r\"c\": {}}", abcLessC, ""},

	{"every kind of gap", ",a,b,c,d\na,0,10,,-1\nb,10,0,20,NaN\nc,0,20,0,5\nd,NA,,5,0\n",
		"a: 0 10 ~30 ~35 | b: 10 0 20 ~25 | c: ~30 20 0 5 | d: ~35 ~25 5 0", ""},
	{"a node that never answered", ",a,b,c\na,0,10,\nb,10,0,\nc,,,\n", "a: 0 10 ~10 | b: 10 0 ~10 | c: ~10 ~10 0", ""},
}

func TestForms(t *testing.T) {
	for _, tt := range formTests {
		t.Run(tt.name, func(t *testing.T) {
			m := mustRead(t, tt.text)
			if got := render(m); got != tt.want {
				t.Errorf("got  %s\nwant %s", got, tt.want)
			}
			if got, want := m.MissingPairs(), strings.Count(tt.want, "~"); got != want {
				t.Errorf("%d pairs are missing, want %d", got, want)
			}
			if got := strings.Join(m.Warnings(), "\n"); !strings.Contains(got, tt.warning) || tt.warning == "" && got != "" {
				t.Errorf("the warnings are %q, want %q", got, tt.warning)
			}
		})
	}
}

func TestUnits(t *testing.T) {
	for _, tt := range []struct {
		text        string
		given, want Unit
		rtt         time.Duration
	}{
		{"a,b,0.15", "", Seconds, 150 * time.Millisecond},
		{"a,b,150", "", Milliseconds, 150 * time.Millisecond},
		{"a,b,150000", "", Microseconds, 150 * time.Millisecond},
		{"a,b,0.15", Milliseconds, Milliseconds, 150 * time.Microsecond},
		{"a,b,0.15 ms", "", Milliseconds, 150 * time.Microsecond},
		{"src,dst,rtt_us\na,b,150", "", Microseconds, 150 * time.Microsecond},
		{"src,dst,rtt_us\na,b,150", Milliseconds, Milliseconds, 150 * time.Millisecond},
		{"src,dst,rtt,loss\n,,µs,%\na,b,150,0", "", Microseconds, 150 * time.Microsecond},
		{"RTT in seconds\n0,2\n2,0", "", Seconds, 2 * time.Second},
		{"Hosts in US cities, every 30 seconds\n0,2\n2,0", "", Milliseconds, 2 * time.Millisecond},
		{"RTT (us),a,b\na,0,2\nb,2,0", "", Microseconds, 2 * time.Microsecond},
		{`{"unit": "us", "data": {"a": {"b": 2}}}`, "", Microseconds, 2 * time.Microsecond},
		{`{"Unit": " Sec. ", "data": {"a": {"b": 2}}}`, "", Seconds, 2 * time.Second},
		{`{"unit": "\u00b5s", "data": {"a": {"b": 2}}}`, "", Microseconds, 2 * time.Microsecond},
		{`{"unit": "ｕｓ", "data": {"a": {"b": 2}}}`, "", Microseconds, 2 * time.Microsecond},
		{`{"unit": null, "data": {"a": {"b": 2}}}`, "", Milliseconds, 2 * time.Millisecond},
		{`{"unit": "ticks", "data": {"a": {"b": 2}}}`, Seconds, Seconds, 2 * time.Second},
	} {
		m, err := Read(strings.NewReader(tt.text), tt.given)
		if err != nil {
			t.Errorf("%q: %v", tt.text, err)
		} else if m.Unit() != tt.want || m.RTT(0, 1) != tt.rtt {
			t.Errorf("%q gave %v in %s, want %v in %s", tt.text, m.RTT(0, 1), m.Unit(), tt.rtt, tt.want)
		}
	}
}

func TestANodeSpelledInTwoWaysIsPointedOut(t *testing.T) {
	for _, other := range []string{"Paris", "paris.", "ｐａｒｉｓ"} {
		edges := "paris,oslo,30\n" + other + ",rome,22\noslo,rome,48\n"
		want := `"paris" and "` + other + `" are read as two nodes: spell them alike if they are one`
		if got := mustRead(t, edges).Warnings(); !slices.Equal(got, []string{want}) {
			t.Errorf("the warnings are %q, want %q", got, want)
		}
		if got := mustRead(t, edges+other+",paris,5\n").Warnings(); got != nil {
			t.Errorf("with an RTT between paris and %s, the warnings are %q", other, got)
		}
	}
}

func TestParseUnit(t *testing.T) {
	for text, want := range map[string]Unit{"": "", "s": Seconds, "MS": Milliseconds, "us": Microseconds, "µs": Microseconds} {
		if got, err := ParseUnit(text); err != nil || got != want {
			t.Errorf("%q gave %q, %v", text, got, err)
		}
	}
	if _, err := Read(strings.NewReader("a,b,1"), "ns"); !errors.Is(err, michord.ErrInvalid) || !strings.Contains(err.Error(), "use s, ms or us") {
		t.Errorf("an unknown unit gave %v", err)
	}
}

var refusalTests = []struct{ name, text, want string }{
	{"empty", "", "the file is empty"},
	{"prose", "Dear Ann,\nhow are you?\n", "line 1: no rows of numbers"},
	{"no RTT", "0,0\n0,0\n", "no positive RTT"},
	{"ragged square", "0,1,2,3\n1,0,2\n2,2,0,4\n3,3,4,0\n", "line 2: the row has 3 values where 4 are due"},
	{"ragged last row", ",a,b\na,0,5\nb,5\n", "line 3: the row has 1 values where 2 are due"},
	{"rows lacking", "0,5,6,7\n5,0,8,9\n", "line 2: the table ends after 2 rows"},
	{"rows lacking after a cut", "0,5,6,7\n5,0,8,9\n6,8", "line 3: the table ends after 2 rows"},
	{"rows to spare", "0,5.5\n5.5,0\n7.5,8\n", "line 3: there are more rows"},
	{"a word for a value", ",a,b,c\na,0,10,20\nb,10,0,fast\nc,20,25,0\n", `line 3: the RTT from "b" to "c" is "fast"`},
	{"a row twice", ",a,b\na,0,5\na,5,0\n", `line 3: "a" already has a row, on line 2`},
	{"a column twice", ",a,a\na,0,5\na,5,0\n", `line 1: two columns are named "a"`},
	{"a row without a column", ",a,b,c\na,0,1,2\nb,1,0,3\nd,2,3,0\n", `line 4: no column is named "d"`},
	{"a square of something else", "9.5,1,2\n1,8.5,3\n2,3,7.5\n", "the diagonal is no smaller"},
	{"a table of something else", "name,town,age\nann,rome,30\nbob,rome,40\nbob,oslo,40\n", "no node is at both ends"},
	{"ragged edges", "a,b,10\na,c\nb,c,25\n", "line 2: the row has 2 cells where 3 are due"},
	{"a word among numbered nodes", "1,2,10\n1,3,20\nx,3,25\n2,4,9\n3,4,9\n", `line 3: "x" is not the number of a node`},
	{"two candidates", "from,to,x,y\na,b,1,2\n", `either "x" or "y" could be the RTT`},
	{"two candidates, no header", "a,b,1,2\nb,c,3,4\n", "add a header that calls one of them rtt"},
	{"two islands", "from,to,rtt\na,b,1\nc,d,2\n", `no chain of measured pairs leads from "a" to "c"`},
	{"decimals or thousands", "a\tb\t1,234\nb\tc\t56\n", `line 1: the "," in "1,234" could mark decimals or thousands`},
	{"two units", "a,b,5ms\nb,c,1s\n", `line 2: "1s" is in s, but earlier values are in ms`},
	{"nanoseconds", "a,b,150000000\n", "--unit"},
	{"over an hour", "a,b,5\nb,c,6\na,c,99999999\n", "line 3: an RTT of 1e+08 ms is over an hour"},
	{"a long name", "b," + strings.Repeat("x", 256) + ",5\n", "the limit is 255"},
	{"JSON cut short", "{\n\"a\": {\"b\": 1", "line 2: the JSON is malformed or cut short"},
	{"JSON array", "[[0, 1], [1, 0]]", "the JSON is an array"},
	{"JSON too flat", `{"a": 1}`, `"a" does not map targets to RTTs`},
	{"JSON of something else", `{"ann": {"age": 30}, "bob": {"age": 40}}`, "no source is also a target"},
	{"JSON in an unknown unit", `{"unit": "ns", "data": {"a": {"b": 1}}}`, `line 1: the unit "ns" is unknown`},
	{"JSON with two matrices", `{"p50": {"a": {"b": 1}}, "p90": {"a": {"b": 2}}}`, `either "p50" or "p90"`},
}

func TestRefusals(t *testing.T) {
	for _, tt := range refusalTests {
		t.Run(tt.name, func(t *testing.T) {
			if _, err := Read(strings.NewReader(tt.text), ""); !errors.Is(err, michord.ErrInvalid) || !strings.Contains(err.Error(), tt.want) {
				t.Errorf("got %v, want %q", err, tt.want)
			}
		})
	}
}

func TestLimits(t *testing.T) {
	var edges, members strings.Builder
	for i := range maxNodes {
		fmt.Fprintf(&edges, "hub,n%d,5\n", i)
		fmt.Fprintf(&members, `"n%d": 5,`, i)
	}
	for form, text := range map[string]string{
		"square":    "0" + strings.Repeat(",5", maxNodes) + "\n",
		"edge list": edges.String(),
		"JSON":      `{"hub": {` + members.String() + `"hub": 0}}`,
	} {
		if _, err := Read(strings.NewReader(text), ""); err == nil || !strings.Contains(err.Error(), "3000") {
			t.Errorf("one node too many in %s gave %v", form, err)
		}
	}
	if _, err := Read(strings.NewReader(strings.Repeat(`{"a":`, 20_000)), ""); err == nil || !strings.Contains(err.Error(), "depth") {
		t.Errorf("deep JSON gave %v", err)
	}
}

func TestGzipCutInTheLastRow(t *testing.T) {
	var file bytes.Buffer
	z := gzip.NewWriter(&file)
	if _, err := z.Write([]byte(",a,b,c\na,0,10,20\nb,10,0,25\nc,20,25,0")); err != nil {
		t.Fatal(err)
	}
	if err := z.Flush(); err != nil {
		t.Fatal(err)
	}
	m := mustRead(t, file.String())
	if got := render(m); got != abcLessC || !slices.Equal(m.Warnings(), []string{"skipped 1 row (line 4): cut short"}) {
		t.Errorf("got %s, with warnings %q", got, m.Warnings())
	}
}

func TestReadFileNamesTheFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "rtt.csv")
	if _, err := ReadFile(path, ""); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("an absent file gave %v", err)
	}
	if err := os.WriteFile(path, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := ReadFile(path, ""); !errors.Is(err, michord.ErrInvalid) || !strings.HasPrefix(err.Error(), path) {
		t.Errorf("an empty file gave %v", err)
	}
}

func TestPublicMatrices(t *testing.T) {
	folder := os.Getenv("MICHORD_TESTDATA")
	if folder == "" {
		t.Skip("MICHORD_TESTDATA does not name the folder of public data")
	}
	for file, want := range map[string]string{
		"planetlab-490.tsv": "490 nodes, mean 146.8ms, 0 missing, in ms", // NetLatency-Data, by Zhu and others
		"seattle-99.tsv":    "99 nodes, mean 283ms, 65 missing, in s",    // the same
		"aws-21.csv":        "21 nodes, mean 158.3ms, 0 missing, in ms",  // relab/hotstuff
		"cloudping-33.json": "33 nodes, mean 157.1ms, 0 missing, in ms",  // cloudping.co
	} {
		m, err := ReadFile(filepath.Join(folder, "latency", file), "")
		if err != nil {
			t.Fatal(err)
		}
		checkInvariants(t, m)
		got := fmt.Sprintf("%d nodes, mean %v, %d missing, in %s", m.Len(), m.MeanRTT().Round(100*time.Microsecond), m.MissingPairs(), m.Unit())
		if got != want {
			t.Errorf("%s has %s, want %s", file, got, want)
		}
	}
}

func checkInvariants(t *testing.T, m *Matrix) {
	t.Helper()
	names := map[string]bool{"": true}
	for i := range m.Len() {
		if name := m.Name(i); names[name] || strings.ContainsFunc(name, unicode.IsControl) {
			t.Fatalf("node %d is named %q", i, name)
		}
		names[m.Name(i)] = true
		for j := range m.Len() {
			if rtt := m.RTT(i, j); rtt < 0 || (rtt == 0) != (i == j) {
				t.Fatalf("RTT(%d, %d) = %v", i, j, rtt)
			}
		}
	}
}

func FuzzRead(f *testing.F) {
	for _, tt := range formTests {
		f.Add(tt.text)
	}
	for _, tt := range refusalTests {
		f.Add(tt.text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		m, err := Read(strings.NewReader(text), "")
		if err == nil {
			checkInvariants(t, m)
		} else if !errors.Is(err, michord.ErrInvalid) || strings.ContainsFunc(err.Error(), unicode.IsControl) {
			t.Fatalf("the error is %q", err)
		}
	})
}
