package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/michord/michord"
)

func (l lan) followSection(host, name, heading string) (out string) {
	l.Helper()
	for _, block := range codeBlocks(l.T, name, heading) {
		out += l.follow(host, block)
	}
	return out
}

func TestThreeHostsFollowGettingStarted(t *testing.T) {
	t.Parallel()
	const name = "docs/getting-started.md"
	l := newLAN(t, "curl")
	for host, address := range map[string]string{"paris": "192.0.2.1", "oslo": "192.0.2.2", "rome": "192.0.2.3"} {
		l.wantMatch(manualPage(t, name), `^\| `+host+` \| `+address+` \|$`)
		l.addHost(host, address)
	}

	form := codeBlocks(t, name, "Form the ring")
	out := l.follow("", form[0])
	l.outside("cp paris/michord-data/secret oslo; cp paris/michord-data/secret rome")
	for _, block := range form[1:] {
		out += l.follow("", block)
	}
	l.wantMatch(out, `^healthy: 3 nodes, 3 arcs$`, `^paris .* 192\.0\.2\.1:7400 `, `^oslo .* 192\.0\.2\.2:7400 `, `^rome .* 192\.0\.2\.3:7400 `)

	l.wantMatch(l.followSection("", name, "Store and read"), `^ciao$`)
	l.outside("cmp paris/numbers.txt oslo/numbers.txt")

	l.outside("ip link set rome nomaster")
	l.wantMatch(l.followSection("", name, "Lose a machine"), `^not healthy: 3 nodes`, `^rome .* lost `)
	l.outside("cmp paris/numbers.txt paris/again.txt")
	for _, key := range keysInEveryArc(l.statusOn("oslo").Nodes) {
		l.wantMatch(l.on("oslo", "echo kept | michord put "+key+"; michord get "+key), `^kept$`)
	}
	l.on("rome", "if michord put alone --timeout 1s; then exit 1; fi")

	l.outside("ip link set rome master lan")
	l.wantMatch(l.followSection("", name, "Get it back"), `^healthy: 3 nodes`, `^written without rome$`)
}

func (l lan) statusOn(host string) (status michord.Status) {
	l.Helper()
	if err := json.Unmarshal([]byte(l.on(host, "michord status --json")), &status); err != nil {
		l.Fatal(err)
	}
	return status
}

func TestANewUserFollowsTheReadme(t *testing.T) {
	t.Parallel()
	l := newLAN(t)
	l.addHost("laptop", "192.0.2.1")
	l.write("laptop/LICENSE", []byte(manualPage(t, "LICENSE")))
	if err := os.CopyFS(filepath.Join(l.dir, "laptop", "examples"), os.DirFS(filepath.Join(repository, "examples"))); err != nil {
		t.Fatal(err)
	}
	l.wantMatch(l.followSection("laptop", "README.md", "Run a ring"), `^healthy: 2 nodes`, `console is at http://127\.0\.0\.1:7480/$`)
	l.on("laptop", "cmp LICENSE michord/copy")
	l.wantMatch(l.followSection("laptop", "README.md", "Search, and find your position"), `^Brussels .*\nAmsterdam .*\nParis `, `48\.858\d*, ?2\.294`)
}

func TestABackupOfObjectsRestores(t *testing.T) {
	t.Parallel()
	l := newLAN(t, "jq")
	l.addHost("solo", "192.0.2.1")
	l.follow("solo", "michord serve --data data --zone eu")
	l.on("solo", `seq 30000 | michord put 'a//b c' --prefer near --where zone=eu --copies 2 --content-type 'text/plain; charset=utf-8'
		echo quoted | michord put -- "-it's \"\$(x)\" 東京"; michord put empty </dev/null; echo quoted | michord put twin`)
	const described = `michord ls --json | jq -c '.objects[] | del(.generation, .ref)'`
	before := l.on("solo", described)

	steps := codeBlocks(t, "docs/operating.md", "Backup")
	l.follow("solo", steps[0])
	l.on("solo", `michord ls | while read -r key; do michord rm -- "$key"; done; test -z "$(michord ls)"`)
	l.follow("solo", steps[1])
	if after := l.on("solo", described); after != before || strings.Count(after, "\n") != 4 {
		t.Errorf("it restored\n%swant\n%s", after, before)
	}
}
