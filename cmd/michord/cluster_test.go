package main

import (
	"crypto/sha256"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/michord/michord"
)

// large selects the full sizes that the documentation's figures are for. They take minutes,
// and 10 GiB under TMPDIR.
var large = os.Getenv("MICHORD_TEST_LARGE") == "1"

// member is a daemon, named and kept in a directory n0, n1 and so on.
type member struct {
	*process
	name string
}

// startRing returns the members of a healthy ring, each served with flags.
func startRing(t *testing.T, count int, flags ...string) (members []member) {
	t.Helper()
	sh := newShell(t).with("MICHORD_SECRET=a secret of the test's ring")
	for i := range count {
		name := fmt.Sprint("n", i)
		args := append([]string{"serve", "--data", name, "--name", name}, flags...)
		if i > 0 {
			args = append(args, "--join", members[0].peerAddr())
		}
		members = append(members, member{sh.start(args...), name})
	}
	for _, m := range members {
		m.client().awaitRing(count)
	}
	return members
}

func (m member) kill() { m.signal(syscall.SIGKILL).want(-1) }

// restart runs the command line that started m again.
func (m member) restart() *process { return m.sh.start(m.cmd.Args[1:]...) }

func (sh shell) status() michord.Status { return asJSON[michord.Status](sh, "status") }

// statusOf returns a node's entry in a status, or zero if the ring does not list it.
func statusOf(s michord.Status, name string) michord.NodeStatus {
	if i := slices.IndexFunc(s.Nodes, func(n michord.NodeStatus) bool { return n.Name == name }); i >= 0 {
		return s.Nodes[i]
	}
	return michord.NodeStatus{}
}

// successorsOf works out, without asking a node, the order in which they follow key.
func successorsOf(key string, nodes []michord.NodeStatus) (names []string) {
	ring := slices.SortedFunc(slices.Values(nodes), func(a, b michord.NodeStatus) int { return strings.Compare(a.ID, b.ID) })
	first, _ := slices.BinarySearchFunc(ring, fmt.Sprintf("%x", sha256.Sum256([]byte(key))),
		func(n michord.NodeStatus, id string) int { return strings.Compare(n.ID, id) })
	for i := range ring {
		names = append(names, ring[(first+i)%len(ring)].Name)
	}
	return names
}

// wantMatch checks a command's standard output against patterns, in which ^ and $ match at each line.
func (sh shell) wantMatch(out string, patterns ...string) {
	sh.Helper()
	for _, pattern := range patterns {
		if !regexp.MustCompile("(?m)" + pattern).MatchString(out) {
			sh.Errorf("nothing matches %s in:\n%s", pattern, out)
		}
	}
}
