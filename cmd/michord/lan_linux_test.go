package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// lan is hosts in network namespaces of their own, on one bridge that leads nowhere.
// So the manual's addresses and default ports can be used as they are written. Each
// host has a home directory. Every process and namespace ends with the test.
type lan struct {
	shell
	// These are the ends of a bash outside the hosts.
	commands io.Writer
	output   *bufio.Reader
}

var isolation = []string{"--user", "--map-root-user", "--net", "--mount", "--pid", "--fork", "--kill-child"}

const bridge = "mount -t tmpfs tmpfs /run && ip link add name lan type bridge && ip link set lan up"

func newLAN(t *testing.T, tools ...string) lan {
	t.Helper()
	for _, tool := range append(tools, "bash", "ip", "nsenter", "unshare") {
		if _, err := exec.LookPath(tool); err != nil {
			t.Skipf("it needs %s", tool)
		}
	}
	if out, err := exec.Command("unshare", append(isolation, "bash", "-c", bridge)...).CombinedOutput(); err != nil {
		t.Skipf("it needs namespaces, which are refused here: %s", out)
	}
	l := lan{shell: newShell(t)}
	ctx, cancel := context.WithTimeout(context.Background(), waitTimeout)
	t.Cleanup(cancel)
	bash := exec.CommandContext(ctx, "unshare", append(isolation, "bash")...)
	bash.Dir, bash.Env = l.dir, []string{"TMPDIR=" + l.dir, "PATH=" + filepath.Dir(binary) + ":" + os.Getenv("PATH")}
	commands, err := bash.StdinPipe()
	if err != nil {
		t.Fatal(err)
	}
	output, err := bash.StdoutPipe()
	if err == nil {
		err = bash.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		commands.Close() // bash ends, and the kernel then ends all that it started
		if err := bash.Wait(); err != nil {
			t.Error(err)
		}
	})
	l.commands, l.output = commands, bufio.NewReader(output)
	l.outside(bridge)
	return l
}

// outside returns the output of a script, every command of which must succeed.
func (l lan) outside(script string) string {
	l.Helper()
	fmt.Fprintf(l.commands, "(set -eo pipefail\n%s\n) </dev/null 2>&1; printf '\\0%%s\\0' $?\n", script)
	out, _ := l.output.ReadString(0) // a failure shows in the next
	status, err := l.output.ReadString(0)
	if out = strings.TrimSuffix(out, "\x00"); status != "0\x00" {
		l.Fatalf("%s\ngave %q, %v:\n%s", script, status, err, out)
	}
	return out
}

func (l lan) addHost(name, address string) {
	l.Helper()
	l.outside(fmt.Sprintf(`mkdir %[1]s; ip netns add %[1]s
		ip link add name %[1]s type veth peer name eth0 netns %[1]s; ip link set %[1]s master lan up`, name))
	l.on(name, "ip link set lo up; ip link set eth0 up; ip address add "+address+"/24 dev eth0")
}

func (l lan) on(host, script string) string {
	l.Helper()
	quoted := "'" + strings.ReplaceAll(script, "'", `'\''`) + "'"
	return l.outside(fmt.Sprintf("cd %[1]s; HOME=$PWD nsenter --net=/run/netns/%[1]s bash -eo pipefail -c %s", host, quoted))
}

// follow runs a block of the manual on a host, or on the one that its first line names.
// Each node gets a terminal of its own, as it were.
func (l lan) follow(host, block string) (out string) {
	l.Helper()
	if rest, named := strings.CutPrefix(block, "# on "); named {
		host, block, _ = strings.Cut(rest, "\n")
	}
	if !strings.HasPrefix(block, "michord serve") {
		return l.on(host, block)
	}
	for line := range strings.Lines(block) {
		out += l.on(host, `log=$(mktemp); `+strings.TrimSpace(line)+` >$log 2>&1 &
			until grep -q ' is up' $log; do kill -0 $! || { cat $log; exit 1; }; sleep 0.05; done; cat $log`)
	}
	return out
}
