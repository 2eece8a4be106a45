package main

import (
	"strings"
	"testing"

	"github.com/michord/michord"
)

func TestRuleCommands(t *testing.T) {
	t.Parallel()
	sh := startRing(t, 1, "--zone", "eu")[0].client()
	sh.wantOutput(`{"rules":[]}`+"\n", "rule", "ls", "--json")
	sh.ok("rule", "set", "a//b?\x1b", "--where", "zone=eu|us", "--copies", "1", "--ttl", "1d", "--prefer", "self")
	sh.ok("rule", "set", "", "--mirror", "all", "--copies", "1")
	sh.wantMatch(sh.ok("rule", "ls"), `^\(all keys\) +- +- +1 +- +all$`, `^"a//b\?\\x1b" +self +zone=eu\|us +1 +24h0m0s +-$`)
	if p := asJSON[michord.Published](sh.withStdin("body"), "put", "a//b?\x1b/k"); p.Where != "zone=eu|us" || p.Expires == nil || p.Inline {
		t.Errorf("the put gave %+v", p)
	}
	sh.wantOutput(`"a//b?\x1b/k"`+"\n", "ls")

	sh.withStdin("body").ok("put", "free", "--where", "zone!=us")
	sh.withStdin("body").start("put", "free").want(0, "warning", "--where 'zone!=us'")

	sh.start("rule", "set", "x", "--where", "").want(exitUsage, "--where is empty")
	sh.start("rule", "set", "x", "--mirror", "some").want(exitUsage, `"all"`)
	sh.start("rule", "set", "x", "--where", "zone=mars").want(exitFailed, "no node matches")
	sh.start("rule", "set", strings.Repeat("x", 1025)).want(exitUsage, "prefix")
	sh.start("rule", "rm", "a").want(exitNotFound, "no rule")
	sh.wantOutput(`{"prefix":"","deleted":true}`+"\n", "rule", "rm", "", "--json")
}
