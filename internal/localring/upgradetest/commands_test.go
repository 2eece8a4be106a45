package upgradetest

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// wantOutput runs a client command against a node, and checks that it succeeds and
// prints these words.
func (b binary) wantOutput(n *node, words string, args ...string) {
	r := n.cluster
	r.Helper()
	if out, err := b.run(r.Context(), n.addr, args...); err != nil || !strings.Contains(out, words) {
		r.Errorf("michord %q at %s gave %v, and no %q in:\n%.2000s", args, n.name, err, words, out)
	}
}

// wantCommandsToWork runs each group of a binary's commands against a node. Its key
// and its index have the given name.
func wantCommandsToWork(r *cluster, b binary, n *node, name string) {
	r.Helper()
	file := func(base, content string) string {
		path := filepath.Join(r.TempDir(), base)
		r.must(os.WriteFile(path, []byte(content), 0o600))
		return path
	}
	b.wantOutput(n, n.name, "status", "--wait", "1m")
	b.wantOutput(n, `"healthy"`, "status", "--json")

	key := "cli/" + name
	b.wantOutput(n, "", "put", key, file("body", "from the command line"), "--ttl", "1h")
	b.wantOutput(n, "from the command line", "get", key)
	b.wantOutput(n, key, "stat", key)
	b.wantOutput(n, `"generation"`, "stat", key, "--json")
	b.wantOutput(n, "stored/large/0", "stat", "stored/large/0", "--explain")
	b.wantOutput(n, key, "ls", "cli/")
	b.wantOutput(n, "", "rm", key)

	b.wantOutput(n, "", "index", "create", name, "--key", "int")
	b.wantOutput(n, "", "index", "load", name, file("items.csv", "id,key\nseven,7\nnine,9\n"))
	b.wantOutput(n, "nine", "index", "query", name, "--max")
	b.wantOutput(n, "item 0", "index", "query", indexName, "--min")
	b.wantOutput(n, name, "index", "ls")
	b.wantOutput(n, name, "index", "stat", name)
	b.wantOutput(n, `"dropped"`, "index", "drop", name, "--json")

	b.wantOutput(n, string(reading(0).Beacon), "beacons", "fetch", "--box", "-90,-180,90,180")
	scan := file("scan.json", `{"wifiAccessPoints": [{"macAddress": "02:00:00:00:00:01"}, {"macAddress": "02:00:00:00:00:02"}]}`)
	b.wantOutput(n, "47.66", "beacons", "locate", scan, "--json")
}

// wantMembershipCommandsToWork has a spare node join through n, and removes it with
// a binary's forget, and then again with its leave.
func wantMembershipCommandsToWork(r *cluster, b binary, n, spare *node, serve binary) {
	r.Helper()
	for i, remove := range []func(){
		func() {
			spare.stop()
			b.wantOutput(n, spare.name, "forget", spare.name)
		},
		func() {
			b.wantOutput(spare, `"left"`, "leave", "--json")
			spare.wantExit(0)
		},
	} {
		spare.dir = filepath.Join(r.TempDir(), fmt.Sprint(spare.name, "-", i))
		r.join(spare, serve, n)
		r.awaitSafeToStop(spare)
		remove()
		r.awaitHealthy()
	}
}
