package placer

import (
	"math"
	"sync"
	"time"

	"github.com/michord/michord/ring"
)

// recentHalfLife is about the time that a pick takes to show in a finger's metrics.
const recentHalfLife = 5 * time.Second

// recentPicks remembers what this node has lately sent to others, which their metrics do not
// show yet. Without it, a burst of puts would all go to the same nodes.
type recentPicks struct {
	mu    sync.Mutex
	nodes map[ring.ID]pickCount
}

// pickCount is what was lately sent to one node.
type pickCount struct {
	// picks is a count that decays, and had this value at that time.
	picks float64
	at    time.Time
	// objects and bytes were sent since the node made its report with this serial.
	serial         uint64
	objects, bytes int64
}

func (s pickCount) decayed() float64 {
	return s.picks * math.Exp2(-time.Since(s.at).Seconds()/recentHalfLife.Seconds())
}

// add counts a pick of a node, for a body of this size.
func (r *recentPicks) add(n ring.Node, size int64) { r.count(n, 1, size) }

// grow counts the bytes by which a body turned out larger than was known at its pick.
func (r *recentPicks) grow(n ring.Node, bytes int64) { r.count(n, 0, bytes) }

func (r *recentPicks) count(n ring.Node, objects, bytes int64) {
	const maxNodes, forgotten = 1024, 0.01
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.nodes == nil {
		r.nodes = map[ring.ID]pickCount{}
	}
	s, known := r.nodes[n.Peer.ID]
	if !known && len(r.nodes) >= maxNodes {
		for id, old := range r.nodes {
			if old.decayed() < forgotten || len(r.nodes) >= maxNodes {
				delete(r.nodes, id)
			}
		}
	}
	if s.serial != n.Serial {
		s.objects, s.bytes = 0, 0
	}
	r.nodes[n.Peer.ID] = pickCount{picks: s.decayed() + float64(objects), at: time.Now(), serial: n.Serial, objects: s.objects + objects, bytes: s.bytes + bytes}
}

// candidate returns a node as a candidate, with its last report corrected by what was sent
// since.
func (r *recentPicks) candidate(n ring.Member) candidate {
	r.mu.Lock()
	s := r.nodes[n.Peer.ID]
	r.mu.Unlock()
	c := candidate{Node: n.Node, RTT: n.RTT, RecentPicks: s.decayed()}
	if !n.Measured {
		c.RTT = -1
	}
	if u := &c.Node.Metrics.Usage; s.serial == n.Serial {
		u.Objects, u.Bytes, u.Free = u.Objects+s.objects, u.Bytes+s.bytes, max(u.Free-s.bytes, 0)
	}
	return c
}
