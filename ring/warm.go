package ring

import (
	"context"
	"time"

	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
)

const (
	// warmEachSide is the number of nodes on each side of this one to which it keeps links open.
	warmEachSide = 256
	// coldAfter is how long a link may go unused before it is taken to need a heartbeat at once.
	// It is a little less than the time after which the endpoint closes an unused link.
	coldAfter = 8 * time.Minute
)

// linkWarmer keeps links open to the nodes on either side of this one, by sending them heartbeats
// in rotation. Without that, a route would save no time, because its first use would cost a
// handshake. The heartbeats also measure RTTs, and give the node's coordinate samples from beyond
// its window. The choice of nodes is symmetric, so no node accepts more of these links than it
// would open itself.
//
// One goroutine owns the warmer.
type linkWarmer struct {
	ring *Ring
	// cursor is the position that the rotation has reached.
	cursor int
	// warmEpoch is the ring's epoch in which no link was last found cold. While the epoch stays
	// the same, the rotation is enough and no search for cold links is needed.
	warmEpoch uint64
}

// round sends the heartbeats that are due. It marks no node lost, and leaves that to the node's
// neighbours. A path that fails between two distant nodes should not be news to the whole ring.
func (w *linkWarmer) round(ctx context.Context) {
	tasks.Map(w.due(), fanOut, func(peer wire.Peer) error { return w.ring.ping(ctx, peer) })
}

// due returns some of the nodes whose links are cold. If there are none, it returns the next
// nodes in the rotation that have had no heartbeat lately.
func (w *linkWarmer) due() (due []wire.Peer) {
	r := w.ring
	r.mu.RLock()
	defer r.mu.RUnlock()
	if !r.complete() {
		// Two nodes whose tables are full would keep adding and pruning each other's entries.
		return nil
	}
	now, table := time.Now(), r.routes.sorted
	self, count := r.routes.search(r.self), min(len(table)-1, 2*warmEachSide)
	// nearest returns the i-th nearest node, taking the two sides alternately.
	nearest := func(i int) *route {
		step := i/2 + 1
		if i%2 == 1 {
			step = len(table) - step
		}
		return table[(self+step)%len(table)]
	}
	addIfIdle := func(e *route, idleFor time.Duration) {
		if !e.lost && now.Sub(e.lastContact()) > idleFor {
			due = append(due, e.node.Peer)
		}
	}

	if w.warmEpoch != r.epoch {
		for i := 0; i < count && len(due) < fanOut; i++ {
			addIfIdle(nearest(i), coldAfter)
		}
		if len(due) > 0 {
			return due
		}
		w.warmEpoch = r.epoch
	}
	// At this pace the rotation comes round before any link has gone cold.
	perRound := 1 + 2*count/int(coldAfter/period)
	for i := 0; i < count && len(due) < perRound; i++ {
		w.cursor = (w.cursor + 1) % count
		addIfIdle(nearest(w.cursor), freshFor)
	}
	return due
}
