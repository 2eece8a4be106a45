package main

import (
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/localring/testring"
)

func TestNodesLeaveUntilOneIsLeft(t *testing.T) {
	t.Parallel()
	members := startRing(t, 3)
	last := members[2].client()
	var keys []string
	// The first has no bodies, or the second might be given them and wait a minute to leave.
	for _, m := range members[1:] {
		for i := range 3 {
			key := fmt.Sprint(m.name, "/", i)
			m.client().withStdin("body of "+key).ok("put", key, "--prefer", "self", "--copies", "1")
			keys = append(keys, key)
		}
	}

	first := members[0].client().start("leave").want(0, "leaving: ", " to go")
	last.wantMatch(first.stdout.String(), "has left the ring")
	members[0].want(0)
	last.awaitRing(2)
	if final := asJSON[michord.Drain](members[1].client(), "leave"); !final.Left || final.Arcs != 0 || final.Objects != 0 {
		t.Errorf("leave --json printed %+v", final)
	}
	members[1].want(0)
	last.awaitRing(1)

	last.start("leave").want(exitCondition, "no other node")
	for _, key := range keys {
		last.wantOutput("body of "+key, "get", key)
	}
	last.withStdin("still writable").ok("put", "k")
	members[0].restart().want(exitFailed, "has left its ring")
}

func TestALeaveWaitsForAPlaceForItsBodies(t *testing.T) {
	t.Parallel()
	members := startRing(t, 3, "--tag", "disk=hdd")
	sh := members[0].client()
	serveSSD := func(name string) *process {
		return sh.start("serve", "--data", name, "--name", name, "--tag", "disk=ssd", "--join", members[0].peerAddr())
	}
	leaver := serveSSD("leaver")
	leaver.client().awaitRing(4)
	leaver.client().withStdin("only on ssd").ok("put", "k", "--where", "disk=ssd", "--copies", "1")

	watcher := leaver.client().start("leave")
	sh.eventually("a report of progress", func() bool { return strings.Contains(watcher.stderr.String(), "1 object") })
	watcher.signal(syscall.SIGINT).want(exitFailed, "goes on leaving")
	sh.eventually("the node to show as leaving", func() bool { return statusOf(sh.status(), "leaver").Leaving })
	sh.wantMatch(sh.ok("status"), `^leaver .* leaving `)
	sh.wantOutput("only on ssd", "get", "k")

	serveSSD("heir")
	leaver.want(0)
	if p := asJSON[michord.Pointer](sh, "stat", "k"); !slices.Equal(p.Holders, []string{"heir"}) {
		t.Errorf("the holders are %q, want only the heir", p.Holders)
	}
	sh.wantOutput("only on ssd", "get", "k")
}

func TestStatusSaysWhatIsWrongAndWhatMayStop(t *testing.T) {
	t.Parallel()
	members := startRing(t, 3)
	sh := members[0].client()
	sh.eventually("every node to be safe to stop", func() bool {
		return !slices.ContainsFunc(sh.status().Nodes, func(n michord.NodeStatus) bool { return !n.SafeToStop })
	})
	sh.withStdin("sole").ok("put", "k", "--prefer", "self", "--copies", "1")
	sh.eventually("the only copy to be counted", func() bool {
		s := sh.status()
		return strings.Contains(statusOf(s, "n0").NeededFor, "only copy") && statusOf(s, "n1").SafeToStop
	})
	sh.wantMatch(sh.ok("status"), `^healthy: 3 nodes, 3 arcs$`, `^n0 .* alive .* no$`, `^n1 .* alive .* yes$`,
		`^feature level 2, with these versions:\n  - \S+: n0, n1, n2$`,
		`^not safe to stop:\n  - n0 is needed for the only copy of 1 object$`)

	members[2].client().withStdin("near n2").ok("put", "near", "--prefer", "near")
	members[2].kill()
	out := sh.start("status", "--wait", "1ms").want(exitFailed, "not healthy").stdout.String()
	sh.wantMatch(out, `^not healthy`, `^  - n2, at .* does not answer$`, `^warnings:\n  - with two nodes`,
		`^n2 .* lost .* -$`, `^n1 .* alive .* no$`, `n1 is needed for the majority of`)
	sh.eventually("stat to warn that the publisher is down", func() bool {
		return regexp.MustCompile(`(?m)^warning .*n2, which took the put, is not alive`).MatchString(sh.ok("stat", "near", "--stale"))
	})
}

func TestForgetBringsBackARingWithoutAMajority(t *testing.T) {
	t.Parallel()
	members := startRing(t, 3)
	sh := members[0].client()
	sh.withStdin("on every node").ok("put", "kept", "--prefer", "successor")
	members[1].client().withStdin("on n1").ok("put", "doomed", "--prefer", "self", "--copies", "1")
	id := statusOf(sh.status(), "n2").ID

	sh.start("forget").want(exitUsage, "NAME")
	sh.start("forget", "nobody").want(exitNotFound, "nobody")
	sh.start("forget", "n1").want(exitCondition, "n1 is alive")
	sh.start("forget", "n1", "--node", sh.node+","+members[1].client().node).want(exitUsage, "one survivor")
	members[1].kill()
	members[2].kill()

	sh.wantMatch(sh.ok("forget", "--dry-run", "n1", "n2"), `dry run.* n1, n2\.$`, `^What may be lost:\n  - `)
	if s := sh.status(); len(s.Nodes) != 3 || s.Healthy {
		t.Errorf("a dry run changed the ring to %+v", s)
	}

	forgotten := asJSON[michord.Forgotten](sh, "forget", "n1", id[:8])
	if !slices.Equal(forgotten.Nodes, []string{"n1", "n2"}) || !strings.Contains(strings.Join(forgotten.Losses, "\n"), "doomed") {
		t.Errorf("got %+v, want n1 and n2, and the loss of the key doomed", forgotten)
	}
	sh.wantOutput("on every node", "get", "kept")
	sh.ok("rm", "doomed")
	sh.awaitRing(1)
	sh.wantOutput("Those nodes were already gone.\n", "forget", "n1")
	members[1].restart().want(exitFailed, "forgotten")
}

func TestForgettingAMinorityLosesNothing(t *testing.T) {
	t.Parallel()
	members := startRing(t, 3)
	sh := members[0].client()
	sh.withStdin("kept").ok("put", "k", "--prefer", "successor")
	members[2].kill()
	sh.wantOutput("This is a dry run. It would forget n2.\nNothing would be lost.\n", "forget", "n2", "--dry-run")
	sh.wantOutput("Forgot n2.\nNothing was lost.\n", "forget", "n2")
	sh.awaitRing(2)
	sh.wantOutput("kept", "get", "k")
}

func TestForgetGivesUpDamagedPointers(t *testing.T) {
	t.Parallel()
	const victim, nothing = "an inline body that is to be damaged", "No arc is damaged beyond repair, so there is nothing to give up.\n"
	m := startRing(t, 1)[0]
	sh := m.client()
	sh.withStdin("kept").ok("put", "k")
	sh.withStdin(victim).ok("put", "victim")
	sh.start("forget", "--damaged", "n0").want(exitUsage, "n0")
	sh.wantOutput(nothing, "forget", "--damaged")
	m.signal(syscall.SIGTERM).want(0)
	testring.Damage(t, filepath.Join(m.sh.dir, m.name), victim)

	sh = m.restart().client()
	sh.start("get", "victim").want(exitFailed, "michord forget --damaged")
	sh.eventually("the status to tell of the damage", func() bool {
		return strings.Contains(sh.ok("status"), "the arc of n0 has damaged pointers")
	})
	sh.wantMatch(sh.ok("forget", "--damaged", "--dry-run"), `dry run.* the damaged pointers\.$`, `^What may be lost:\n  - the arc of n0`)
	sh.start("get", "victim").want(exitFailed, "michord forget --damaged")

	sh.wantMatch(sh.ok("forget", "--damaged"), `^Forgot the damaged pointers\.$`, `^What may have been lost:\n  - the arc of n0`)
	sh.awaitRing(1)
	sh.start("get", "victim").want(exitNotFound)
	sh.wantOutput("kept", "get", "k")
	sh.wantOutput(nothing, "forget", "--damaged")
}
