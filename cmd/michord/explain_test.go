package main

import (
	"fmt"
	"testing"

	"github.com/michord/michord"
	"github.com/michord/michord/gateway"
	"github.com/michord/michord/internal/localring/testring"
)

func TestStatExplainsTheRanking(t *testing.T) {
	sh := newShell(t)
	sh.node = testring.Serve(t, testring.Start(t, 3)[1], gateway.Config{}).URL()
	sh.withStdin("body").ok("put", "a//b?", "--prefer", "self", "--copies", "1")

	e := asJSON[michord.Explanation](sh, "stat", "a//b?", "--explain")
	var holds []bool
	for _, c := range e.Candidates {
		holds = append(holds, c.Holder)
	}
	if e.Key != "a//b?" || e.RankedBy != "n2" || fmt.Sprint(holds) != "[true false false]" {
		t.Errorf("the explanation is %+v", e)
	}
	sh.wantMatch(sh.ok("stat", "a//b?", "--explain", "--stale"), `^holders +n2$`, `as n2 ranks them`,
		`^NAME +ZONE +HOLDER +SCORE .*\nn2 +- +yes +1\.00 `, `^n1 +- +no `, `^n3 +- +no `)

	sh.withStdin("small").ok("put", "inline")
	sh.wantMatch(sh.ok("stat", "inline", "--explain"), `no holders were chosen\.\n\z`)
	sh.start("stat", "missing", "--explain").want(exitNotFound, "missing")
	sh.start("stat", "", "--explain").want(exitUsage, "key")
}
