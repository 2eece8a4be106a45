package main

import (
	"encoding/json"
	"reflect"
	"strings"
	"syscall"
	"testing"

	"github.com/michord/michord/bench"
)

func tinyPlacement(flags string) []string {
	return strings.Fields("bench placement --nodes 4 --publishes 10 --reads 30 --duration 5s " + flags)
}

func TestBenchPlacementPrintsAndSavesItsReport(t *testing.T) {
	sh := newShell(t)
	sh.write("<b>.csv", []byte("0,10,20,30\n10,0,25,35\n20,25,0,15\n30,35,15,0\n"))
	report := asJSON[bench.PlacementReport](sh, tinyPlacement(
		"--systems chord,near --only ref --workload workgroup --object-size 5KiB --bandwidth 10Mbit/s --seed 7 --topology ./<b>.csv --out a/b")...)
	near, _ := report.Row(bench.SystemNear, bench.ReadByRef)
	if len(report.Rows) != 2 || near.Count != 30 || report.Workload != bench.WorkloadWorkgroup || report.ObjectSize != 5<<10 ||
		report.Seed != 7 || report.Publishes != 10 || report.MeanRTTMS != 22.5 {
		t.Errorf("the report is %+v", report)
	}
	var saved bench.PlacementReport
	if err := json.Unmarshal([]byte(sh.read("a/b/placement.json")), &saved); err != nil || !reflect.DeepEqual(saved, report) {
		t.Errorf("saved %+v, %v, and printed %+v", saved, err, report)
	}
	sh.wantMatch(sh.read("a/b/placement.html"), "<code>&lt;b&gt;.csv</code>", `(?s)(<svg.*){5}`)
	sh.wantFiles("<b>.csv", "a")
}

func TestBenchPlacementPrintsTables(t *testing.T) {
	sh := newShell(t)
	sh.wantMatch(sh.ok(tinyPlacement("--systems chord --systems auto")...),
		`^The paper workload on 4 nodes`, `^  chord +key +[\d.]+ +[\d.]+ +1\.00 +[\d.]+$`, `^  auto +ref( +[\d.]+){4}$`,
		`^  served SD +Chord +chord +383 +\d+$`, `not the paper's experiment.* 4 nodes \(not 207\)`)
	sh.wantFiles()
}

func TestBenchPlacementTakesAShareOfWrites(t *testing.T) {
	sh := newShell(t)
	for share, want := range map[string]int{"0": 0, "0.2": 12} {
		report := asJSON[bench.PlacementReport](sh, tinyPlacement("--workload sites --systems auto --reads 60 --writes "+share)...)
		if report.Overwrites != want || report.Reads != 60-want || (report.Systems[0].OverwriteMeanMS > 0) != (want > 0) {
			t.Errorf("with --writes %s the report is %+v", share, report)
		}
	}
}

// A correct ring has no failure to report, so this test fakes one.
func TestAFailedReadFailsTheBenchmark(t *testing.T) {
	report := bench.PlacementReport{Publishes: 10, Reads: 30, Systems: []bench.SystemReport{{System: bench.SystemChord}, {System: bench.SystemAuto}}}
	if err := placementError(report); err != nil {
		t.Errorf("without a failure: %v", err)
	}
	report.Systems[1].Failed, report.Systems[1].FirstFailure = 2, "no holder answers"
	if err := placementError(report); err == nil || exitStatus(err) != exitFailed || !strings.Contains(err.Error(), "2 operations") {
		t.Errorf("with failures: %v", err)
	}
	newShell(t).wantMatch(report.Text(), `^Failures:\n  - auto: 2 of 40 .*no holder answers\z`)
}

func TestAnInterruptedPlacementCleansUp(t *testing.T) {
	sh := newShell(t)
	p := sh.start("bench", "placement", "--nodes", "4", "--systems", "auto", "--duration", "1d", "--out", "results")
	sh.eventually("progress", func() bool { return strings.Contains(p.stderr.String(), "placement: ") })
	p.signal(syscall.SIGINT).want(exitFailed, "interrupted")
	sh.wantFiles()
}

func TestBenchPlacementRefusesBadInput(t *testing.T) {
	sh := newShell(t)
	sh.write("nearby.csv", []byte(nearbyTopology))
	for flags, says := range map[string]string{
		"--nodes 3":             "between 4 and",
		"--real --nodes 33":     "between 4 and 32",
		"--systems chord,kad":   "paper-activity",
		"--systems auto,auto":   "twice",
		"--systems ,":           "empty",
		"--workload floods":     "workgroup",
		"--writes 0.5":          "no overwrites",
		"--writes -1":           "between 0 and 1",
		"--only fast":           "stale",
		"--object-size 1GiB":    "64 MiB",
		"--object-size big":     "big",
		"--publishes 0":         "zero",
		"--reads 99999999999":   "at most",
		"--duration 2d":         "a day",
		"--bandwidth 10kbit/s":  "1 Mbit/s",
		"--unit ms":             "--topology",
		"--topology nearby.csv": "topology of 3",
		"chord":                 "too many",
	} {
		sh.start(tinyPlacement("--out a/b "+flags)...).want(exitUsage, says)
	}
	sh.start(tinyPlacement("--topology missing.csv")...).want(exitFailed, "missing.csv")
	sh.start(tinyPlacement("--out nearby.csv")...).want(exitFailed, "cannot write into nearby.csv")
	sh.wantFiles("nearby.csv")
}
