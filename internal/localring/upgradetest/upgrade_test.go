// Package upgradetest upgrades a ring of real processes from the first release to
// this checkout, one node at a time and under load. It takes a minute or two, so it
// runs only with MICHORD_TEST_UPGRADE=1.
//
// To cover another kind of stored data, add a dataset to datasets. To cover a
// feature of the new level, add a check to wantOldLevel and one to wantNewLevel.
package upgradetest

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/michord/michord/client"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/ring"
)

func TestRingUpgradesUnderLoad(t *testing.T) {
	if os.Getenv("MICHORD_TEST_UPGRADE") != "1" {
		t.Skip("it runs only with MICHORD_TEST_UPGRADE=1")
	}
	release, current := buildRelease(t), buildCurrent(t)
	r := newCluster(t, 7)
	a, b, c, d, newer, older, refused := r.nodes[0], r.nodes[1], r.nodes[2], r.nodes[3], r.nodes[4], r.nodes[5], r.nodes[6]

	r.step("start a ring of the release, and fill it")
	r.join(a, release, nil)
	for _, n := range []*node{b, c, d} {
		r.join(n, release, a)
	}
	data := datasets()
	for _, set := range data {
		r.must(set.fill(t.Context(), r.client(false)))
	}
	var lastUpgradeBegun atomic.Bool
	load := startLoad(r, data)
	load.repeat("the level", r.client(false), func(c *client.Client, _ int) error {
		status, err := c.Status(t.Context())
		if err == nil && status.Level > 1 && !lastUpgradeBegun.Load() {
			return fmt.Errorf("it is %d while a node runs the release", status.Level)
		}
		return err
	})
	// upgrade returns a copy of the directory as the release left it.
	upgrade := func(n *node) (oldCopy string) {
		r.step("upgrade " + n.name)
		r.awaitSafeToStop(n)
		load.awaitProgress()
		n.stop()
		oldCopy = t.TempDir()
		r.must(os.CopyFS(oldCopy, os.DirFS(n.dir)))
		load.awaitProgress()
		if n == older {
			wantHeldBackBy(r, n)
			lastUpgradeBegun.Store(true)
		}
		n.start(current)
		r.awaitHealthy()
		return oldCopy
	}

	// Whatever places the nodes have on the ring, the first joiner gets its snapshots
	// from old leaders, and the second some from new ones.
	r.step("a new node joins the old ones")
	r.join(newer, current, a)
	wantOldLevel(r, release)
	upgrade(a)
	upgrade(b)
	r.step("a new node leaves")
	r.leave(newer)
	wantOldLevel(r, release)
	r.step("each command line works with the other version's nodes")
	wantCommandsToWork(r, release, a, "old-to-new")
	wantCommandsToWork(r, current, d, "new-to-old")
	wantNewFeaturesRefused(r, a, d)
	oldCopy := upgrade(c)
	r.step("an old node joins the new ones")
	r.join(older, release, a)
	r.step("an old node leaves")
	r.leave(d)
	wantOldLevel(r, release)
	upgrade(older)

	r.step("the level rises")
	wantNewLevel(r)
	load.awaitProgress()
	load.stop()
	readBack := func() {
		for _, n := range r.running() {
			for _, set := range data {
				if err := set.check(t.Context(), n.client); err != nil {
					t.Errorf("%T through %s: %v", set, n.name, err)
				}
			}
		}
	}
	r.step("everything reads back")
	readBack()

	r.step("rules and watches work")
	wantNewFeaturesToWork(r, a, b)

	r.step("the release is refused")
	r.awaitSafeToStop(c)
	c.stop()
	c.wantRefused(release, c.dir, "run a newer one")
	c.wantRefused(release, oldCopy, "feature level 2", "run a newer one")
	refused.seed = a
	refused.wantRefused(release, refused.dir, "feature level 2", "run a newer one")
	c.start(current)
	r.awaitHealthy()
	wantNewLevel(r)
	readBack()

	r.step("the release's command line still works")
	wantCommandsToWork(r, release, a, "old-to-top")
	wantMembershipCommandsToWork(r, release, a, refused, current)
}

// wantHeldBackBy checks that the last node of the release keeps the level down while
// it is stopped, for longer than a rise would take.
func wantHeldBackBy(r *cluster, stopped *node) {
	r.Helper()
	const longerThanARise = 5 * time.Second
	advice, began := ring.Blockers{Lost: []string{stopped.name}}.Advice(), time.Now()
	for _, n := range r.running() {
		r.eventually(func() error {
			if err := adviceError(n, advice); err != nil || time.Since(began) >= longerThanARise {
				return err
			}
			return errors.New("it is too early to tell")
		})
	}
}

// adviceError ends the test unless a node is at level 1, and returns an error unless
// it gives this advice.
func adviceError(n *node, advice string) error {
	n.cluster.Helper()
	status := n.status()
	if status.Level != 1 {
		n.cluster.Fatalf("%s is at level %d, though one has yet to %s", n.name, status.Level, advice)
	}
	if !slices.ContainsFunc(status.Warnings, func(w string) bool { return strings.HasSuffix(w, advice) }) {
		return fmt.Errorf("the warnings of %s, %q, do not say %q", n.name, status.Warnings, advice)
	}
	return nil
}

// wantOldLevel checks the new nodes of a ring that still has old ones.
func wantOldLevel(r *cluster, release binary) {
	r.Helper()
	var old []string
	for _, n := range r.running() {
		if n.binary == release {
			old = append(old, n.name)
		}
	}
	for _, n := range r.running() {
		if n.binary == release {
			continue
		}
		r.eventually(func() error { return adviceError(n, ring.Blockers{Older: old}.Advice()) })
	}
}

// wantNewLevel waits until every node is at the top level.
func wantNewLevel(r *cluster) {
	r.Helper()
	for _, n := range r.running() {
		r.eventually(func() error {
			if status := n.status(); status.Level != wire.TopLevel || strings.Contains(fmt.Sprint(status.Warnings), "feature level") {
				return fmt.Errorf("%s is at level %d, and warns %q", n.name, status.Level, status.Warnings)
			}
			return nil
		})
	}
}
