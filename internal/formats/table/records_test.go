package table

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
)

var placeColumns = []Column{
	{Names: []string{"name", "ssid"}, Optional: true, FreeText: true},
	{Names: []string{"lat", "latitude", "CurrentLatitude"}, Units: []string{"deg"}},
	{Names: []string{"lon", "longitude", "CurrentLongitude"}},
}

// readRecords returns each record as its columns joined by "|", and the skips.
func readRecords(file io.Reader, columns []Column) (rows []string, skips Skips, err error) {
	r, err := open(file)
	if err != nil {
		return nil, nil, err
	}
	records, err := r.Records(columns...)
	if err != nil {
		return nil, nil, err
	}
	all, err := drain(records.Next)
	for _, cells := range all {
		var values []string
		for i := range columns {
			values = append(values, Row{Cells: cells}.Cell(records.CellIndex(i)))
		}
		rows = append(rows, strings.Join(values, "|"))
	}
	return rows, r.Skips, err
}

var recordTests = []struct {
	name, text string
	rows       []string
	skips      Skips
}{
	{"plain", "name,lat,lon\na,1,2", []string{"a|1|2"}, nil},
	{"case, order and padding", " Current_Longitude ;\"LAT\"; x ;Name;\n2;1,5;9;a;\n", []string{"a|1,5|2"}, nil},
	{"the best heading wins", "latitude,lat,lon\n9,1,2\n", []string{"|1|2"}, nil},
	{"a unit in a heading", "Lat (rad),Latitude [deg],lon\n9,1,2\n", []string{"|1|2"}, nil},
	{"titles", "Places, 2024\n# lat and lon in degrees\nlat\n\nname,lat,lon\na,1,2\n", []string{"a|1|2"}, nil},
	{"commented header", "# name lat lon\na 1 2\n", []string{"a|1|2"}, nil},
	{"header alone", "lat,lon\n", nil, nil},
	{"the header settles the separator", "lat,lon,tags\n1,2,a;3;4;b\n", []string{"|1|2"}, nil},
	{"unquoted commas", "ssid,lat,lon\nBob,Ann,Jo,1,2\n", []string{"Bob,Ann,Jo|1|2"}, nil},
	{"joined files", "lat,lon\n1,2\nLAT,LON\n3,4\n", []string{"|1|2", "|3|4"}, nil},
	{"a fuller header below the data", "lat,lon\n1,2\nname,lat,lon\n", []string{"|1|2"}, Skips{{TooManyCells, 1, []int{3}}}},
	{"a second file with another separator", "lat,lon\n1,2\nname;lat;lon\na;3;4\nb;5;6\n", []string{"|1|2"}, Skips{{TooFewCells, 3, []int{3, 4, 5}}}},
	{"a comma as a name between tabs", "name\tlat\tlon\tseen\n,\t1\t2\tlast week\n", []string{",|1|2"}, nil},
	{"cut short", "lat,lon,x\n1,2,0\n3,4.", []string{"|1|2"}, Skips{{CutShort, 1, []int{3}}}},
	{"cut short and padded", "lat,lon,x\n1,2,0\n3,4.\x00\x00", []string{"|1|2"}, Skips{{CutShort, 1, []int{3}}}},
	{"rows that always end early", "lat,lon,x\n1,2\n3,4", []string{"|1|2", "|3|4"}, nil},
	{"broken rows", "lat,lon\n1\n1,2,3\n# prose\n#5,6\n2\n3\n4\n7,8\n", []string{"|7|8"},
		Skips{{TooFewCells, 4, []int{2, 6, 7}}, {TooManyCells, 1, []int{3}}, {CommentedOut, 1, []int{5}}}},
}

func TestRecords(t *testing.T) {
	for _, tt := range recordTests {
		t.Run(tt.name, func(t *testing.T) {
			rows, skips, err := readRecords(strings.NewReader(tt.text), placeColumns)
			if err != nil || !slices.Equal(rows, tt.rows) || !reflect.DeepEqual(skips, tt.skips) {
				t.Errorf("got %q, %v, %v; want %q, %v", rows, skips, err, tt.rows, tt.skips)
			}
		})
	}
}

func TestALoneColumnIsNotDivided(t *testing.T) {
	rows, _, err := readRecords(strings.NewReader("Price\n1,5\n1 200\n"), []Column{{Names: []string{"price"}}})
	if want := []string{"1,5", "1 200"}; err != nil || !slices.Equal(rows, want) {
		t.Errorf("got %q, %v; want %q", rows, err, want)
	}
}

func TestHeaderIsKeptAsWritten(t *testing.T) {
	records, err := NewReader(strings.NewReader("Price\nID,Price\n7,1\n")).Records(Column{Names: []string{"price"}})
	if err != nil {
		t.Fatal(err)
	}
	if got := records.Header(); got.Line != 2 || !slices.Equal(got.Cells, []string{"ID", "Price"}) {
		t.Errorf("the header is %+v", got)
	}
}

func TestSampleConsumesNothing(t *testing.T) {
	r := NewReader(strings.NewReader("a;1\n;\nb;2\n"))
	want := [][]string{{"a", "1"}, {"b", "2"}}
	var sampled [][]string
	for row := range r.Sample() {
		sampled = append(sampled, row.Cells)
	}
	read, err := drain(r.RecordsUnder([]string{"lat", "lon"}, placeColumns...).Next)
	if err != nil || !reflect.DeepEqual(sampled, want) || !reflect.DeepEqual(read, want) {
		t.Errorf("sampled %q, and then read %q, %v", sampled, read, err)
	}
}

func TestHeaderFaults(t *testing.T) {
	for text, want := range map[string]string{
		"":                           "the file is empty",
		"Title\nname,lat,x\na,1,2\n": `line 2: no column is headed "lon" in "name, lat, x"`,
		"\x1b[2J,1,2\n":              `line 1: no column is headed "lat" or "lon" in "\x1b[2J, 1, 2"`,
		"lat,lon,LAT\n1,2,3\n":       `line 1: two columns are headed "lat"`,
	} {
		if _, _, err := readRecords(strings.NewReader(text), placeColumns); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", text, err, want)
		}
	}
}

func TestCutGzipCostsOnlyItsLastLine(t *testing.T) {
	var want []string
	text := "name,lat,lon\n"
	for i := range 100 {
		want = append(want, fmt.Sprintf("n%d|%d|%d", i, i*7919, i*104729))
		text += strings.ReplaceAll(want[i], "|", ",") + "\n"
	}
	file, kept := gzipped(text), 0
	for size := len(file) / 4; size < len(file); size += 3 {
		rows, skips, err := readRecords(strings.NewReader(file[:size]), placeColumns)
		if err != nil || len(rows) < kept || !slices.Equal(rows, want[:len(rows)]) || !reflect.DeepEqual(skips, Skips{{CutShort, 1, []int{len(rows) + 2}}}) {
			t.Fatalf("cut to %d bytes: got %q, %v, %v", size, rows, skips, err)
		}
		kept = len(rows)
	}
	if kept != len(want) {
		t.Errorf("a cut in the trailer left %d of %d rows", kept, len(want))
	}
}

func TestSkipString(t *testing.T) {
	for want, skip := range map[string]Skip{
		"skipped 1 row (line 9): cut short":                   {CutShort, 1, []int{9}},
		"skipped 7 rows (lines 4, 9, 12, ...): too few cells": {TooFewCells, 7, []int{4, 9, 12}},
	} {
		if got := skip.String(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestPublicTables(t *testing.T) {
	folder := os.Getenv("MICHORD_TESTDATA")
	if folder == "" {
		t.Skip("MICHORD_TESTDATA does not name the folder of public data")
	}
	for pattern, want := range map[string]int{
		"beacons/wigle-campus/*.csv":      2805,
		"beacons/opencellid-313.csv":      3517,
		"beacons/darmstadt-positions.csv": 34699,
		"places/geonames-cities.csv.gz":   144563,
	} {
		paths, err := filepath.Glob(filepath.Join(folder, pattern))
		if err != nil {
			t.Fatal(err)
		}
		got := 0
		for _, path := range paths {
			file, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			rows, skips, err := readRecords(strings.NewReader(string(file)), placeColumns)
			if err != nil || skips != nil {
				t.Errorf("%s: %v, %v", path, skips, err)
			}
			got += len(rows)
		}
		if got != want {
			t.Errorf("%s has %d rows, want %d", pattern, got, want)
		}
	}
}

func FuzzRecords(f *testing.F) {
	for _, tt := range recordTests {
		f.Add(tt.text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		r := NewReader(strings.NewReader(text))
		records, err := r.Records(placeColumns...)
		for err == nil {
			var row Row
			row, err = records.Next()
			if err == nil && (len(row.Cells) <= max(records.CellIndex(1), records.CellIndex(2)) || len(row.Filled()) > len(records.Header().Cells)) {
				t.Fatalf("the row %q does not fit the header %q", row.Cells, records.Header().Cells)
			}
		}
	})
}
