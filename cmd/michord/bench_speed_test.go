package main

import (
	"strings"
	"testing"

	"github.com/michord/michord/bench/speed"
)

func TestBenchSpeedStartsARingAndRemovesIt(t *testing.T) {
	sh := newShell(t)
	r := asJSON[speed.Report](sh, strings.Fields("bench speed --nodes 2 --keys 4 --size 8KiB --prefer load --mix put,get=2 --concurrency 2 --duration 20ms --out results")...)
	if !r.InProcess || r.Nodes != 2 || r.Filled != 4 || r.Size != 8<<10 || len(r.Rows) != 2 || r.Total.OK == 0 || r.Wrong != 0 {
		t.Errorf("the report is %+v", r)
	}
	sh.wantMatch(sh.read("results/speed.json"), `"p99_ms"`)
	sh.wantFiles("results")
}

func TestBenchSpeedShowsWhatFailed(t *testing.T) {
	row := speed.Row{Op: speed.OpGet, OK: 5, Shed: 3, Errors: map[string]int64{"timeout": 2}}
	r := speed.Report{
		Keyset: "big", Rows: []speed.Row{row}, Total: row, Unsent: 7,
		Examples: map[string]string{"shed": "busy", "timeout": "late"},
	}
	newShell(t).wantMatch(strings.Join(describeSpeed(r, true), "\n"),
		`^get +5 .* 3 +2$`, `3 shed with 503 and Retry-After, such as: busy`, `2 timeout, such as: late`, `7 not sent`, `--keyset big`)
	if err := speedError(r); err != nil {
		t.Errorf("a ring that only sheds: %v", err)
	}
	if r.Wrong = 1; speedError(r) == nil {
		t.Error("a wrong answer does not fail the command")
	}
}

func TestBenchSpeedRefusesBadInput(t *testing.T) {
	sh := newShell(t)
	address := freeAddr(t, "tcp")
	for flags, says := range map[string]string{
		"--mix scan":                     "put, get, stale, or list",
		"--mix put=0":                    "weights",
		"--mix put=-1,get=2":             "negative",
		"--size 8":                       "16 bytes",
		"--keys 1000000000":              "number of keys",
		"--keep":                         "--node",
		"--node=":                        "empty",
		"--nodes 3 --node " + address:    "choose",
		"--no-fill --node " + address:    "--keyset",
		"--keyset a/b --node " + address: "slash",
	} {
		sh.start(strings.Fields("bench speed --out results "+flags)...).want(exitUsage, says)
	}
	sh.start("bench", "speed", "--node", address).want(exitFailed, "no michord node answers")
	sh.wantFiles()
}
