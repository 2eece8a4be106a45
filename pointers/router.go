package pointers

import (
	"context"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/pointers/internal/subscription"
	"github.com/michord/michord/ring"
)

// Router reads and writes the pointer of any key. It finds the leader of the key's arc, which
// may be on this node or on another, and retries through elections, splits and hand-overs.
//
// It is plumbing for packages placer and node, and cannot be built outside this module.
type Router struct {
	cfg   Config
	self  ring.ID
	nodes ringView
	// local has this node's own replicas. One that holds a lease is called without a message.
	local *replicaSet
	// tasks owns the goroutines of the router and of its host.
	tasks *tasks.Group
	// stopping is set once the node has begun to stop. It then takes no lease, and leads no arc.
	stopping atomic.Bool

	leases  readLeases
	watches watchSet

	// leaders maps an arc's successor to the node that last answered for that arc, where
	// the two differ.
	leaders *lru.Cache[ring.ID, wire.Peer]
	// clockOffsets maps the node at an arc's end to the nanoseconds by which that arc's clock
	// was last found to be ahead of this node's.
	clockOffsets *lru.Cache[ring.ID, int64]
	// hops is the histogram that Stats reports.
	hops [maxCountedHops + 1]atomic.Uint64
}

// rememberedArcs bounds the arcs whose leader and clock a router remembers.
const rememberedArcs = 1024

func newRouter(cfg Config, local *replicaSet) *Router {
	self := cfg.Endpoint.Self()
	rt := &Router{cfg: cfg, self: self, nodes: ringView{ring: cfg.Ring, self: self}, local: local, tasks: tasks.NewGroup(context.Background())}
	rt.leases.cache, rt.leases.wake = subscription.NewCache(rt.sendRequest), tasks.NewTrigger()
	rt.watches.bySession = map[uint64]chan<- receivedUpdate{}
	rt.leaders, _ = lru.New[ring.ID, wire.Peer](rememberedArcs) // It refuses only a size below one.
	rt.clockOffsets, _ = lru.New[ring.ID, int64](rememberedArcs)
	rt.leases.recent, _ = lru.New[ring.ID, struct{}](rememberedReads)
	return rt
}

// Ping returns nil if the arc that ends at this node answers within limit.
func (rt *Router) Ping(ctx context.Context, limit time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	_, err := describeCall.do(ctx, rt, rt.self, struct{}{})
	return err
}

func (rt *Router) countHops(hops int) { rt.hops[min(hops, maxCountedHops)].Add(1) }
