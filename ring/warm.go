package ring

import (
	"context"
	"time"

	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
)

// A route saves nothing if its first use costs a handshake. So a node keeps links
// open to the nodes on either side of it, by greeting them in turn. That also
// measures their RTTs, and gives its coordinate samples from beyond the window.
// The rule is the same seen from both ends, so no node is sought by more than it seeks.
const (
	warmEachSide = 256
	// coldAfter is short of the time for which the pool keeps an unused link.
	coldAfter = 8 * time.Minute
)

// warm marks nobody lost: that is for a node's neighbours, and a path that fails
// between two distant nodes should not be news to the whole ring.
func (r *Ring) warm(ctx context.Context) {
	tasks.Map(r.dueForWarming(), fanOut, func(peer wire.Peer) error {
		_, err := r.greet(ctx, peer, askMetrics, func(uint64) {})
		return err
	})
}

// warming is how far a node has got in its turn round the others.
type warming struct {
	next int
	// swept is the epoch in which every link was last found warm.
	swept uint64
}

// dueForWarming returns some nodes that there is no link to, or else the next in
// turn that is out of touch.
func (r *Ring) dueForWarming() (due []wire.Peer) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.complete() { // two tables that are cut short would keep trading entries
		return nil
	}
	now, table, w := time.Now(), r.routes.sorted, &r.warming
	self, count := r.routes.search(r.self.ID), min(len(table)-1, 2*warmEachSide)
	// idle takes the nodes by their distance, on each side in turn.
	idle := func(i int, longer time.Duration) (wire.Peer, bool) {
		step := i/2 + 1
		if i%2 == 1 {
			step = len(table) - step
		}
		e := table[(self+step)%len(table)]
		return e.node.Peer, !e.lost && now.Sub(e.touched()) > longer
	}
	for i := 0; i < count && w.swept != r.epoch && len(due) < fanOut; i++ {
		if peer, cold := idle(i, coldAfter); cold {
			due = append(due, peer)
		}
	}
	if len(due) == 0 {
		w.swept = r.epoch
	}
	// A turn must end before a link has gone cold.
	want := 1 + 2*count/int(coldAfter/period)
	for i := 0; i < count && len(due) < want && w.swept == r.epoch; i++ {
		w.next = (w.next + 1) % count
		if peer, ok := idle(w.next, freshFor); ok {
			due = append(due, peer)
		}
	}
	return due
}
