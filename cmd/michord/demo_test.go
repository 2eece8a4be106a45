package main

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/michord/michord/internal/localring/demo"
)

func TestDemoExplainsEachPreference(t *testing.T) {
	sh := newShell(t)
	out := sh.ok("demo")
	for words, count := range map[string]int{
		"--prefer ": 6, "--prefer readers": 1, "keeps the pointer": 6, " holder ": 18, " read at ": 12, "Every read matched": 1,
		"when repeated": 12, "near a copy": 1, "far from a copy": 1, "a mirror that holds a copy": 1,
	} {
		if got := strings.Count(out, words); got != count {
			t.Errorf("%q appears %d times, want %d, in:\n%s", words, got, count, out)
		}
	}
	sh.wantFiles()
}

func TestDemoOnMeasuredLatencies(t *testing.T) {
	data := os.Getenv("MICHORD_TESTDATA")
	if data == "" {
		t.Skip("MICHORD_TESTDATA does not name the folder of real data")
	}
	data, err := filepath.Abs(data)
	if err != nil {
		t.Fatal(err)
	}
	cities := filepath.Join(data, "places", "geonames-cities.csv.gz")
	content, err := os.ReadFile(cities)
	if err != nil {
		t.Fatal(err)
	}
	sh := newShell(t)
	report := asJSON[demoReport](sh, "demo", "--topology", filepath.Join(data, "latency", "aws-21.csv"), cities)
	if len(report.Nodes) != demo.DefaultNodes || len(report.Results) != 5 {
		t.Fatalf("the report is %+v", report)
	}
	for _, r := range report.Results {
		if r.SHA256 != fmt.Sprintf("%x", sha256.Sum256(content)) || len(r.Holders) != 3 || len(r.Reads) != 2 {
			t.Errorf("a result is %+v", r)
		}
		for _, site := range report.Nodes {
			if r.Where == "disk=ssd" && site.Disk != "ssd" && slices.Contains(r.Holders, site.Name) {
				t.Errorf("%s holds a body that is only for SSDs", site.Name)
			}
		}
	}
	sh.wantFiles()
}

// nearbyTopology has short RTTs, so it is quick to run. Its labels are not valid as nodes'
// names.
const nearbyTopology = `site,"Ashburn, VA","Ashburn VA",Zürich
"Ashburn, VA",0,2,9
"Ashburn VA",2,0,8
Zürich,9,8,0
`

func TestAKeptDemoServesUntilInterrupted(t *testing.T) {
	sh := newShell(t)
	sh.write("nearby.csv", []byte(nearbyTopology))
	sh.write("empty", nil)
	p := sh.start("demo", "--keep", "--topology", "nearby.csv", "--unit", "ms", "nearby.csv", "empty", "./empty")
	sh.node = p.await(`export MICHORD_NODE=(\S+)\n`)
	sh.wantMatch(sh.fetch(p.await(`console: (\S+)\n`)), `<title>michord`)
	sh.wantOutput(nearbyTopology, "get", p.await(`michord stat (\S+)\n`))
	sh.wantOutput("near/empty\nnear/empty-2\nnear/nearby.csv\n", "ls", "near/")
	sh.withStdin("hello").ok("put", "greeting", "--prefer", "near")
	sh.wantOutput("hello", "get", "greeting", "--node", p.await(`--node (\S+)\n`))

	p.signal(syscall.SIGINT).want(0)
	sh.wantFiles("empty", "nearby.csv")
}

func TestAnInterruptedDemoCleansUp(t *testing.T) {
	sh := newShell(t)
	p := sh.start("demo")
	sh.eventually("a second node's data", func() bool {
		found, _ := filepath.Glob(filepath.Join(sh.dir, "*", "node-2"))
		return found != nil
	})
	p.signal(syscall.SIGINT).want(exitFailed, "interrupted")
	sh.wantFiles()
}

func TestDemoRefusesBadInput(t *testing.T) {
	sh := newShell(t)
	sh.write("nearby.csv", []byte(nearbyTopology))
	sh.write("prose", []byte("There are no times in this file.\n"))
	sh.start("demo", "--nodes", "1").want(exitUsage, "2 to 64")
	sh.start("demo", "--topology", "nearby.csv", "--nodes", "4").want(exitUsage, "4", "3")
	sh.start("demo", "--topology", "nearby.csv", "--unit", "min").want(exitUsage, "s, ms or us")
	sh.start("demo", "--topology", "prose").want(exitFailed, "prose")
	sh.start("demo", "prose", "missing").want(exitFailed, "missing")
	sh.start("demo", ".").want(exitFailed, "directory")
	sh.wantFiles("nearby.csv", "prose")
}
