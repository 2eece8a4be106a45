package main

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
)

// restartedBySystemd waits for p to end, and applies the rules of systemd.service(5)
// to the unit's settings.
func restartedBySystemd(t *testing.T, p *process) bool {
	t.Helper()
	unit := manualPage(t, "deploy/michord.service")
	prevented := regexp.MustCompile(`(?m)^RestartPreventExitStatus=([\d ]*)$`).FindStringSubmatch(unit)
	if prevented == nil || !strings.Contains(unit, "\nRestart=on-failure\n") {
		t.Fatal("this test does not know the unit's rules for a restart")
	}
	<-p.ended
	status := p.cmd.ProcessState.Sys().(syscall.WaitStatus)
	if status.Signaled() {
		return !slices.Contains([]syscall.Signal{syscall.SIGHUP, syscall.SIGINT, syscall.SIGTERM, syscall.SIGPIPE}, status.Signal())
	}
	return status.ExitStatus() != 0 && !slices.Contains(strings.Fields(prevented[1]), strconv.Itoa(status.ExitStatus()))
}

func TestTheUnitRestartsACrashAndNotAWrongFlag(t *testing.T) {
	t.Parallel()
	sh := newShell(t).with("GOTRACEBACK=")
	p := sh.start("serve", "--data", t.TempDir())
	p.client()
	if limits, err := os.ReadFile(fmt.Sprintf("/proc/%d/limits", p.cmd.Process.Pid)); err == nil { // Linux has it
		sh.wantMatch(string(limits), `^Max core file size +0 +0 `)
	}
	// Go's runtime takes this for a fault of the program, and ends it as it does after a panic.
	if !restartedBySystemd(t, p.signal(syscall.SIGSEGV)) || !strings.Contains(p.stderr.String(), "goroutine ") {
		t.Errorf("a crash ends with %v: %v", p.cmd.ProcessState, p)
	}
	if p = sh.with("MICHORD_CAPACITY=lots").start("serve", "--data", t.TempDir()).want(exitUsage); restartedBySystemd(t, p) {
		t.Error("a wrong flag is tried again")
	}
}

func TestAWildcardIsNotGivenAsTheAddressToOpen(t *testing.T) {
	t.Parallel()
	sh := newShell(t).with("MICHORD_TOKEN=a-token-of-this-test")
	p := sh.start("serve", "--data", t.TempDir(), "--http", "0.0.0.0:0")
	console := p.await(`console is at (\S+)\n`)
	if !strings.HasPrefix(console, "http://127.0.0.1:") {
		t.Fatalf("the console is at %s", console)
	}
	sh.wantMatch(sh.fetch(console), "<title>")
	sh.wantMatch(p.stdout.String(), `clients at http://127\.0\.0\.1:\d+$`, "^From other machines")
	p.client().awaitRing(1)
}
