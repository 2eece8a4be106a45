package ring

import (
	"context"
	"time"

	"github.com/michord/michord/internal/crew"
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
	crew.Map(r.dueForWarming(), fanOut, func(peer wire.Peer) error {
		_, err := r.greet(ctx, peer, askMetrics, func(uint64) {})
		return err
	})
}

// dueForWarming returns some nodes that there is no link to, or else the one
// longest out of touch.
func (r *Ring) dueForWarming() (due []wire.Peer) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	now, table := time.Now(), r.routes.sorted
	self := r.routes.search(r.self.ID)
	var stalest *route
	longest := freshFor
	for i := range min(len(table)-1, 2*warmEachSide) {
		step := i/2 + 1
		if i%2 == 1 {
			step = len(table) - step
		}
		e := table[(self+step)%len(table)]
		if e.lost {
			continue
		}
		if idle := now.Sub(e.touched()); idle > coldAfter {
			if due = append(due, e.node.Peer); len(due) == fanOut {
				break
			}
		} else if idle > longest {
			stalest, longest = e, idle
		}
	}
	if len(due) == 0 && stalest != nil {
		due = append(due, stalest.node.Peer)
	}
	return due
}
