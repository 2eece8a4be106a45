package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/michord/michord/internal/api"
)

const townsCSV = `name,lat,lon
Sydney,-33.87,151.21
Nowhere,95,0
"=cmd()` + "\x1b" + `[2J",-33.88,151.21
Suva,-18.14,178.44
Apia,-13.83,-171.76
`

func indexArgs(line string) []string { return strings.Fields("index " + line) }

func TestLifeOfAGeoIndex(t *testing.T) {
	sh := oneNode(t)
	sh.write("towns.csv", []byte(townsCSV))
	created := asJSON[api.Index](sh, indexArgs("create towns --key geo --block 2 --curve gray --staggered --warp towns.csv --prefer self --where name=solo --copies 1")...)
	if d := created; d.Block != 2 || d.Curve != "gray" || !d.Staggered || len(d.Warp) != 4 || d.Prefer != "self" || d.Where != "name=solo" || d.Copies != 1 {
		t.Errorf("created %+v", d)
	}
	sh.start(indexArgs("load towns towns.csv")...).want(0, "skipped 1 row (line 3): invalid position")
	sh.withStdin(townsCSV).wantOutput(`{"rows":5,"accepted":4,"skipped":{"invalid position":1}}`+"\n", indexArgs("load towns - --json")...)
	if stats := asJSON[api.IndexStats](sh, indexArgs("stat towns")...); stats.Items != 4 || int64(strings.Count(sh.ok(indexArgs("leaves towns")...), "\n")) != stats.Leaves+1 {
		t.Errorf("after two loads the index has %+v", stats)
	}

	for query, want := range map[string]string{
		"--box -20,178,-10,-170 --count":                     "2\n",
		"--near -33.87,151.21 --within 1.2km --count --json": `{"count":2}` + "\n",
		"--key -18.14,178.44 --json":                         `{"id":"4","lat":-18.14,"lon":178.44,"value":{"name":"Suva"}}` + "\n",
		"--near -33.87,151.21 --limit 2": "ID  LAT     LON     DISTANCE  NAME\n" +
			"1   -33.87  151.21  0 m       Sydney\n" +
			`3   -33.88  151.21  1.11 km   "=cmd()\x1b[2J"` + "\n",
		"--near -34,151.21 --format csv": "id,lat,lon,distance,name\n" + `3,-33.88,151.21,13343.39,'=cmd()\x1b[2J` + "\n",
		"--box 0,0,1,1 --format csv":     "id,lat,lon\n",
		"--box 0,0,1,1 --format geojson": `{"type":"FeatureCollection","features":[` + "\n]}\n",
	} {
		sh.wantOutput(want, indexArgs("query towns "+query)...)
	}

	all := sh.ok(indexArgs("query towns --json")...)
	sh.wantOutput("", indexArgs("query towns -o all.geojson")...)
	sh.withStdin(all).wantOutput(`{"removed":4}`+"\n", indexArgs("rm towns --file - --json")...)
	sh.ok(indexArgs("load towns all.geojson --strict")...)
	sh.wantOutput(all, indexArgs("query towns --json")...)

	sh.wantOutput(`{"lost":0}`+"\n", indexArgs("repair towns --json")...)
	if long := sh.ok(indexArgs("ls -l")...); !strings.Contains(long, "towns  geo  pht   block 2, curve gray") {
		t.Errorf("ls -l printed %s", long)
	}
	sh.wantOutput("", indexArgs("drop towns")...)
	sh.wantOutput("", "ls")
}

func TestEveryKindOfIndexTakesNegativeKeys(t *testing.T) {
	sh := oneNode(t)
	for _, kind := range []string{"pht", "dast", "dst", "rdht"} {
		sh.ok(indexArgs("create " + kind + " --key int --kind " + kind)...)
		sh.withStdin("key\n-9\n7\n").ok(indexArgs("load " + kind + " -")...)
		sh.wantOutput("", indexArgs("add "+kind+" --value -1 -5 --id a")...)
		p := sh.start(indexArgs("query " + kind + " --from -9 --to -5 --reverse --json")...).want(0)
		if want := `{"id":"a","key":-5,"value":-1}` + "\n" + `{"id":"1","key":-9,"value":null}` + "\n"; p.stdout.String() != want ||
			strings.Contains(p.stderr.String(), "AoR") != (kind == "dast") {
			t.Errorf("want %s, and an AoR only from a DAST: %v", want, p)
		}
	}
	sh.start(indexArgs("rm rdht -5 --id a")...).want(exitUsage, "no delete")
	sh.start(indexArgs("rm pht -5")...).want(exitNotFound, "--key -5")
	sh.wantOutput("", indexArgs("rm pht -5 --id a")...)
	sh.wantOutput("id,key,distance\n1,-9,4\n", indexArgs("query pht --near -5 --within 4 --format csv")...)
}

func TestAnIndexLoadSaysWhenItGuessesTheEncoding(t *testing.T) {
	sh := oneNode(t)
	sh.ok(indexArgs("create w --key string")...)
	sh.write("russian", []byte("key\n\xec\xe8\xf0\n"))
	sh.start(indexArgs("load w russian --strict")...).want(exitFailed, "windows-1252", "--encoding")
	sh.ok(indexArgs("load w russian --strict --encoding cp1251")...)
	sh.withStdin("\ufeffkey\nмирный\n").ok(indexArgs("load w - --encoding cp1251")...)
	sh.wantOutput("id,key\n1,мир\n1,мирный\n", indexArgs("query w --format csv")...)
}

func TestBadIndexCommandsChangeNothing(t *testing.T) {
	sh := oneNode(t)
	sh.write("towns.csv", []byte(townsCSV))
	sh.ok(indexArgs("create g --key geo")...)
	sh.ok(indexArgs("create n --key int")...)
	before := sh.ok("ls", "--json")
	for _, c := range []struct {
		line   string
		status int
		says   string
	}{
		{"create g --key geo", exitCondition, "exists"},
		{"create x", exitUsage, "--key"},
		{"create x --key int --curve z", exitUsage, "geo"},
		{"create x --key int --key-column a", exitUsage, "--warp"},
		{"load x towns.csv", exitNotFound, `"x"`},
		{"load g missing", exitFailed, "missing"},
		{"load g .", exitFailed, "directory"},
		{"load g towns.csv --strict", exitFailed, "--strict position"},
		{"load g towns.csv --lat-column name", exitFailed, "no row"},
		{"load g towns.csv --key-column name", exitUsage, "--lat-column"},
		{"load n towns.csv", exitFailed, "towns.csv --key-column"},
		{"refresh g towns.csv", exitUsage, "live"},
		{"refresh g -", exitUsage, "regular"},
		{"add g 91,0", exitUsage, "latitude"},
		{"add n 1 --value {oops", exitUsage, "JSON"},
		{"rm n", exitUsage, "KEY --file"},
		{"query n --from=", exitUsage, "--from empty"},
		{"query n --min --max -o out", exitUsage, "one way"},
		{"query n --format geojson", exitUsage, "places"},
		{"query n --format csv --json", exitUsage, "--json"},
		{"query g --near 1,2 --within 5", exitUsage, "5km"},
		{"drop x", exitNotFound, `"x"`},
	} {
		if p := sh.start(indexArgs(c.line)...).want(c.status, strings.Fields(c.says)...); p.stdout.String() != "" {
			t.Errorf("a failure printed a result: %v", p)
		}
	}
	sh.wantOutput(before, "ls", "--json")
	sh.wantFiles("towns.csv")
}

func TestAnIndexQueryCutShortFails(t *testing.T) {
	sh := oneNode(t)
	sh.ok(indexArgs("create g --key geo")...)
	sh.write("kept.csv", []byte("as it was"))
	node, err := url.Parse(sh.node)
	if err != nil {
		t.Fatal(err)
	}
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !strings.HasSuffix(r.URL.Path, "/query") {
			httputil.NewSingleHostReverseProxy(node).ServeHTTP(w, r)
			return
		}
		w.Header().Set(api.VersionHeader, api.Version)
		fmt.Fprintln(w, `{"id":"a","lat":1,"lon":2,"value":null}`)
	}))
	defer proxy.Close()
	sh.node = proxy.URL
	if p := sh.start(indexArgs("query g --format geojson")...).want(exitFailed, "incomplete", "1 item"); !strings.HasSuffix(p.stdout.String(), `{"id":"a"}}`+"\n") {
		t.Errorf("want the one feature, and no end after it: %v", p)
	}
	sh.start(indexArgs("query g -o kept.csv")...).want(exitFailed, "cut short")
	if sh.wantFiles("kept.csv"); sh.read("kept.csv") != "as it was" {
		t.Error("a part of an answer replaced the file")
	}
}

func TestIndexRefreshFollowsItsFile(t *testing.T) {
	sh := oneNode(t)
	sh.ok(indexArgs("create soft --key string --ttl 1s")...)
	sh.write("items", []byte("id,key\na,gone\nb,kept\n"))
	p := sh.start(indexArgs("refresh soft items")...)
	sh.eventually("both items", func() bool { return sh.ok(indexArgs("query soft --count")...) == "2\n" })
	sh.write("next", []byte("id,key\nb,kept\n"))
	if err := os.Rename(filepath.Join(sh.dir, "next"), filepath.Join(sh.dir, "items")); err != nil {
		t.Fatal(err)
	}
	p.await(`Refreshing (1) item in soft every 500ms`)
	sh.eventually("one to expire", func() bool { return sh.ok(indexArgs("query soft --format csv")...) == "id,key\nb,kept\n" })
	p.signal(syscall.SIGTERM).want(0)
}
