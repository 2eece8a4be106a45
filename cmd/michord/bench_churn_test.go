package main

import (
	"encoding/json"
	"reflect"
	"strings"
	"syscall"
	"testing"

	"github.com/michord/michord/bench/churn"
)

func TestBenchChurnPrintsAndSavesItsReport(t *testing.T) {
	sh := newShell(t)
	report := asJSON[churn.Report](sh, "bench", "churn", "--scenario", "turnover", "--duration", "2m", "--nodes", "5", "--out", "results")
	if report.Scenario != churn.Turnover || report.Schedules != 1 || report.Operations == 0 || len(report.Faults) == 0 {
		t.Errorf("the report is %+v", report)
	}
	var saved churn.Report
	if err := json.Unmarshal([]byte(sh.read("results/churn.json")), &saved); err != nil || !reflect.DeepEqual(saved, report) {
		t.Errorf("saved %+v, %v, and printed %+v", saved, err, report)
	}
	sh.wantFiles("results")
}

// A correct ring has no failure to report, so this test fakes one.
func TestAFailedScheduleFailsTheCommand(t *testing.T) {
	sh := newShell(t)
	report := churn.Report{Scenario: churn.Faults, Schedules: 3}
	if err := churnError(report); err != nil {
		t.Errorf("without a failure: %v", err)
	}
	sh.wantMatch(strings.Join(describeChurn(report), "\n"), "^Every history is linearizable")

	report.Lost, report.Failures = 2, []churn.Failure{{Seed: 41, Problem: "two writes are gone"}}
	if err := churnError(report); err == nil || exitStatus(err) != exitFailed || !strings.Contains(err.Error(), "--seed 41 --schedules 1") {
		t.Errorf("with a failure: %v", err)
	}
	sh.wantMatch(strings.Join(describeChurn(report), "\n"), `^lost writes +2\n\nFailures:\n  - seed 41: two writes are gone\z`)
}

func TestAnInterruptedBenchCleansUp(t *testing.T) {
	sh := newShell(t)
	p := sh.start("bench", "churn", "--schedules", "1000", "--nodes", "3")
	sh.eventually("progress", func() bool { return strings.Contains(p.stderr.String(), "of 1000 schedules") })
	p.signal(syscall.SIGINT).want(exitFailed, "interrupted")
	sh.wantFiles()
}

func TestBenchChurnRefusesBadInput(t *testing.T) {
	sh := newShell(t)
	for flags, says := range map[string]string{
		"--nodes 2":                          "between 3 and 200",
		"--nodes 1000000":                    "between 3 and 200",
		"--schedules 0":                      "zero",
		"--schedules 100001":                 "100000",
		"--seed -1":                          "whole number",
		"--scenario floods":                  "turnover",
		"--duration 5m":                      "--scenario turnover",
		"--scenario turnover --duration 10s": "a minute",
		"--unit ms":                          "--topology",
	} {
		sh.start(strings.Fields("bench churn --out results "+flags)...).want(exitUsage, says)
	}
	sh.start("bench", "nothing").want(exitUsage, "nothing")
	sh.start("bench", "churn", "--topology", "missing.csv").want(exitFailed, "missing.csv")
	sh.wantFiles()
	sh.write("taken", nil)
	sh.start("bench", "churn", "--out", "taken").want(exitFailed, "taken")
}
