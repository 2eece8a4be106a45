package main

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/michord/michord/bench/ranges"
)

func benchRanges(words string) []string { return strings.Fields("bench ranges --quick " + words) }

func withTowns(t *testing.T) shell {
	sh := newShell(t)
	text := []byte("Town;North;East\nNowhere;91;0\n")
	for i := range 1000 {
		text = fmt.Appendf(text, "T%d;%d,%d;8,%03d\n", i, 40+i%10, i%7, i)
	}
	sh.write("towns.csv", text)
	return sh
}

const townColumns = " --lat-column north --lon-column east"

func TestBenchRangesPrintsAndSavesItsReport(t *testing.T) {
	sh := withTowns(t)
	run := "--parts curves --seed 7 --places ./towns.csv" + townColumns
	report := asJSON[ranges.Report](sh, benchRanges(run+" --out a/b")...)
	if report.Seed != 7 || report.Map.Source != "towns.csv" || report.Map.Places != 952 || report.Kinds != nil {
		t.Errorf("the report is %+v", report)
	}
	var saved ranges.Report
	if err := json.Unmarshal([]byte(sh.read("a/b/ranges.json")), &saved); err != nil || !reflect.DeepEqual(saved, report) {
		t.Errorf("saved %+v, %v, and printed %+v", saved, err, report)
	}
	sh.wantMatch(sh.read("a/b/ranges.html"), `(?s)(<svg.*<rect.*){2}`)
	printed := sh.start(benchRanges(run)...).want(0, "skipped 1 row").stdout.String()
	sh.wantMatch(printed, `all 180 queries matched`, `952 places from towns.csv`, `^  hilbert +this run +\d`, `^ +paper +18\.42 +39\.06 +25\.76$`)
}

func TestBenchRangesRefusesBadInput(t *testing.T) {
	sh := withTowns(t)
	sh.write("few.csv", []byte("lat,lon\n1,2\n3,4\n"))
	for words, says := range map[string]string{
		"--parts trees": "kinds, papers", "--parts=": "--parts is empty", "--nodes 2": "between 4", townColumns: "give --places", "--places few.csv": "too few",
	} {
		sh.start(benchRanges("--out a/b "+words)...).want(exitUsage, says)
	}
	for words, says := range map[string]string{"--places missing.csv": "missing.csv", "--places towns.csv": "--lat-column"} {
		sh.start(benchRanges("--out a/b "+words)...).want(exitFailed, says)
	}
	sh.wantFiles("few.csv", "towns.csv")
}
