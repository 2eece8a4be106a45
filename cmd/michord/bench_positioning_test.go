package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/michord/michord/bench/positioning"
)

// stumblerLap is a Place Lab log of ten stops, each with two networks of its own.
func stumblerLap(lat float64) []byte {
	var log []byte
	for stop := range 10 {
		log = fmt.Appendf(log, "TYPE=GPS|TIME=0|LAT=%f|LON=8.%03d\n", lat, stop)
		for network := range 2 {
			log = fmt.Appendf(log, "TYPE=WIFI|TIME=0|ID=02:00:00:00:%02x:%02x|NAME=net|RSSI=-70\n", stop, network)
		}
	}
	return log
}

func withLaps(t *testing.T) shell {
	sh := newShell(t)
	if err := os.Mkdir(filepath.Join(sh.dir, "laps"), 0o777); err != nil {
		t.Fatal(err)
	}
	sh.write("laps/.hidden", []byte("not a trace"))
	for i, name := range []string{"a", "b", "c", "d"} {
		sh.write("laps/"+name, stumblerLap(50+0.0001*float64(i)))
	}
	return sh
}

func benchPositioning(words string) []string { return strings.Fields("bench positioning " + words) }

func TestBenchPositioningPrintsAndSavesItsReport(t *testing.T) {
	sh := withLaps(t)
	report := asJSON[positioning.Report](sh, benchPositioning("laps --quick --seed 7 --out a/b")...)
	if fmt.Sprint(report.Train, report.Test) != "[a b] [c d]" || report.Seed != 7 || report.Draws != 3 || report.Rows[0].Located != 20 {
		t.Errorf("the report is %+v", report)
	}
	var saved positioning.Report
	if err := json.Unmarshal([]byte(sh.read("a/b/positioning.json")), &saved); err != nil || !reflect.DeepEqual(saved, report) {
		t.Errorf("saved %+v, %v, and printed %+v", saved, err, report)
	}
	sh.wantMatch(sh.read("a/b/positioning.html"), `(?s)(<svg.*){4}`)
}

func TestBenchPositioningTestsOnAllThatFollowsTheFlag(t *testing.T) {
	sh := withLaps(t)
	sh.wantMatch(sh.ok(benchPositioning("laps/a --test laps/b laps/c --quick laps/d")...),
		`^Learnt 20 beacons from 10 scans \(a\), and tested on 30 others \(3 traces, b to d\)$`,
		`^  robust +22\.2 +1\.00 +33\.4 +1\.00 +30 +100\.0% +100\.0% +\d+$`, `^ +30% `, `paper finds that losing 30%`)
	sh.wantFiles("laps")
}

func TestBenchPositioningRefusesBadInput(t *testing.T) {
	sh := withLaps(t)
	sh.write("notes.txt", []byte("Dear diary\n"))
	for words, says := range map[string]string{"": "WiGLE", "--test laps/a laps/b": "before --test", "laps --seed x": "whole number"} {
		sh.start(benchPositioning("--out a/b "+words)...).want(exitUsage, says)
	}
	for words, says := range map[string]string{
		"missing.csv": "missing.csv", "notes.txt": "notes.txt", "laps/a": "same streets", "laps --test laps/a": "different traces",
	} {
		sh.start(benchPositioning("--out a/b "+words)...).want(exitFailed, says)
	}
	sh.start(benchPositioning("laps --out notes.txt")...).want(exitFailed, "cannot write into notes.txt")
	sh.wantFiles("laps", "notes.txt")
}
