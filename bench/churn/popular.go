package churn

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/node"
)

// This file has the load on the popular keys. They are read often and written now and then, so
// that most reads of them are answered under a read lease, and most writes have grants to revoke.

const (
	// A rule mirrors the popular keys that are under mirroredPrefix.
	popularPrefix, mirroredPrefix = "popular/", "popular/mirrored/"
	// popularShare is the rate of operations on the popular keys, relative to that on the others.
	popularShare = 0.6
	// One of these operations in popularWriteEvery is a write.
	popularWriteEvery = 25
)

var popularKeys = []string{
	popularPrefix + "0", popularPrefix + "1", popularPrefix + "2", popularPrefix + "3", popularPrefix + "4",
	mirroredPrefix + "0", mirroredPrefix + "1", mirroredPrefix + "2",
}

// setMirrorRule has every node mirror mirroredPrefix or, in a ring with zones, those of one zone.
func setMirrorRule(ctx context.Context, h *sim.Host) error {
	rule := michord.Rule{Prefix: mirroredPrefix, Mirror: michord.MirrorAll}
	if h.Config.Zone != "" {
		rule.Mirror = "zone=" + h.Config.Zone
	}
	if err := h.Node().SetRule(ctx, rule); err != nil {
		return fmt.Errorf("set a rule: %w", err)
	}
	return nil
}

// anyNode returns a running node that is not on the host except, or nil if there is none.
func anyNode(w *sim.World, rng *rand.Rand, except *sim.Host) (*sim.Host, *node.Node) {
	up := w.Up()
	for _, i := range rng.Perm(len(up)) {
		if n := up[i].Node(); n != nil && up[i] != except {
			return up[i], n
		}
	}
	return nil, nil
}

// runPopular creates the popular keys, and then starts operations on them through every node, at
// a mean of rate each second, until stop ends.
func (c *clients) runPopular(stop context.Context, rng *rand.Rand, rate float64) {
	for _, key := range popularKeys {
		_, n := anyNode(c.world, rng, nil)
		c.start(n, key, c.popularPut(rng))
	}
	for tasks.Sleep(stop, time.Duration(rng.ExpFloat64()/rate*float64(time.Second))) {
		op := call{verb: get}
		if rng.IntN(popularWriteEvery) == 0 {
			op = c.popularWrite(rng)
		}
		_, n := anyNode(c.world, rng, nil)
		c.start(n, popularKeys[rng.IntN(len(popularKeys))], op)
	}
}

// popularWrite returns a put or, less often, a delete.
func (c *clients) popularWrite(rng *rand.Rand) call {
	if rng.IntN(8) == 0 {
		return call{verb: remove}
	}
	return c.popularPut(rng)
}

// popularPut returns the put of a new version. A few have a time to live of some seconds.
func (c *clients) popularPut(rng *rand.Rand) call {
	op := call{verb: put, value: value(c.popularVersions.Add(1))}
	if rng.IntN(6) == 0 {
		op.ttl = time.Second + time.Duration(rng.Int64N(int64(10*time.Second)))
	}
	return op
}

// start makes a call in the background, unless n is nil, and then runs each of then. The call is
// checked like any other, but counts towards neither availability nor latency, since it may be
// aimed at a node that is known to be cut off.
func (c *clients) start(n *node.Node, key string, op call, then ...func(call)) {
	if n == nil {
		return
	}
	c.load.Go(func(context.Context) {
		done := c.do(n, key, op, 0)
		if op.verb == get {
			c.extraReads.Add(1)
		}
		for _, f := range then {
			f(done)
		}
	})
}

// localReads counts the reads that nodes answered under a read lease, and from their caches of
// bodies. A node's own counters start again when it restarts.
type localReads struct {
	leased, cached uint64
}

// count follows the world's nodes until stop ends, and adds each one's counters when it is gone.
func (l *localReads) count(stop context.Context, w *sim.World) {
	add := func(n *node.Node) {
		s := n.Stats()
		l.leased, l.cached = l.leased+s.LeasedReads, l.cached+s.CacheHits
	}
	running := map[*sim.Host]*node.Node{}
	for more := true; more; more = tasks.Sleep(stop, time.Second) {
		for _, h := range w.Hosts() {
			n := h.Node()
			if old := running[h]; old != nil && old != n {
				add(old)
			}
			running[h] = n
		}
	}
	for _, n := range running {
		if n != nil {
			add(n)
		}
	}
}
