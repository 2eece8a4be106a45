package main

import (
	"strings"
	"syscall"
	"testing"
)

func TestWatchPrintsChangesAndResumes(t *testing.T) {
	t.Parallel()
	sh := oneNode(t)
	awaitOutput := func(p *process, text string) {
		sh.eventually(text, func() bool { return strings.Contains(p.stdout.String(), text) })
	}
	p := sh.start("watch", "-r", "w/")
	sh.eventually("the watch to start", func() bool { return strings.HasSuffix(p.stderr.String(), "\n") })
	cursor := strings.TrimSpace(strings.TrimPrefix(p.stderr.String(), "watching from"))
	sh.withStdin("body").ok("put", "w/\x1b[2J", "-")
	sh.ok("rm", "w/\x1b[2J")
	awaitOutput(p, "delete")
	p.signal(syscall.SIGINT).want(0, "to resume, add --since")
	sh.wantMatch(p.stdout.String(), `\Aput\t"w/\\x1b\[2J"\t\d+\t\w+\ndelete\t`)

	p = sh.start("watch", "w/\x1b[2J", "--since", cursor, "--json")
	awaitOutput(p, "delete")
	p.signal(syscall.SIGTERM).want(0)
	sh.wantMatch(p.stdout.String(), `\A\{"type":"progress","cursor":"\w+"\}$`, `^\{"type":"delete","key":"w/\\u001b\[2J","generation":\d+,`)

	sh.start("watch", "k", "--since", cursor[:len(cursor)-1]).want(exitUsage, "not a cursor")
	sh.start("watch", "k", "--timeout", "100ms").want(exitFailed, "--timeout")
}
