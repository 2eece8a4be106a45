package main

import (
	"testing"

	"github.com/michord/michord/topology"
)

func TestTopologyShow(t *testing.T) {
	sh := newShell(t)
	sh.write("rtts.csv", []byte(",a,b,c\na,0,10,20\nb,14,0,\nc,21,35,0\nTotal,35,45,20\n"))
	p := sh.start("topology", "show", "rtts.csv").want(0, "warning: skipped 1 row (line 5)")
	sh.wantMatch(p.stdout.String(), `^nodes +3: a, b, c$`, `^unit +ms, assumed`, `^missing pairs +1 of 6 \(16\.7%\)`,
		`^mean RTT +20\.0 ms$`, `^spread +least 10\.0 ms.* greatest 35\.0 ms$`, `^asymmetry .* 4\.0 ms at most$`)
	sh.wantMatch(sh.ok("topology", "--json", "show", "rtts.csv"), `"nodes":3,`, `"mean_rtt_ms":20,`, `"missing_pairs":1,`, `"unit":"ms"`)
	if s := asJSON[topology.Summary](sh, "topology", "show", "rtts.csv", "--unit", "us"); s.MeanMillis != 0.02 || s.UnitAssumed || len(s.Warnings) != 1 {
		t.Errorf("in microseconds it is %+v", s)
	}
}

func TestTopologyShowRefusesBadInput(t *testing.T) {
	sh := newShell(t)
	sh.write("prose", []byte("There are no times in this file.\n"))
	sh.start("topology", "show").want(exitUsage, "FILE")
	sh.start("topology", "draw").want(exitUsage, "draw")
	sh.start("topology", "show", "prose", "--unit", "min").want(exitUsage, "s, ms or us")
	sh.start("topology", "show", "prose").want(exitFailed, "prose", "not a latency matrix")
	sh.start("topology", "show", "missing").want(exitFailed, "missing")
	sh.start("topology", "show", ".").want(exitFailed, "directory")
}
