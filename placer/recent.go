package placer

import (
	"math"
	"sync"
	"time"

	"github.com/michord/michord/ring"
)

// recentHalfLife is about the time that a choice takes to show in a finger's metrics.
const recentHalfLife = 5 * time.Second

// recent is what this node has lately sent to others, which their metrics do not
// show yet.
type recent struct {
	mu    sync.Mutex
	nodes map[ring.ID]sent
}

type sent struct {
	chosen float64 // as of at
	at     time.Time
	// objects and bytes were sent since the report with this serial.
	serial         uint64
	objects, bytes int64
}

func (s sent) faded() float64 {
	return s.chosen * math.Exp2(-time.Since(s.at).Seconds()/recentHalfLife.Seconds())
}

// add counts a choice of a node, for a body of this size.
func (r *recent) add(n ring.Node, size int64) { r.count(n, 1, size) }

// grow counts the bytes by which a body turned out larger than was known.
func (r *recent) grow(n ring.Node, bytes int64) { r.count(n, 0, bytes) }

func (r *recent) count(n ring.Node, objects, bytes int64) {
	const maxNodes, forgotten = 1024, 0.01
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.nodes == nil {
		r.nodes = map[ring.ID]sent{}
	}
	s, known := r.nodes[n.Peer.ID]
	if !known && len(r.nodes) >= maxNodes {
		for id, old := range r.nodes {
			if old.faded() < forgotten || len(r.nodes) >= maxNodes {
				delete(r.nodes, id)
			}
		}
	}
	if s.serial != n.Serial {
		s.objects, s.bytes = 0, 0
	}
	r.nodes[n.Peer.ID] = sent{chosen: s.faded() + float64(objects), at: time.Now(), serial: n.Serial, objects: s.objects + objects, bytes: s.bytes + bytes}
}

// candidate brings a node's last report up to date with what was sent since.
func (r *recent) candidate(n ring.Member) candidate {
	r.mu.Lock()
	s := r.nodes[n.Peer.ID]
	r.mu.Unlock()
	c := candidate{Node: n.Node, RTT: n.RTT, Chosen: s.faded()}
	if !n.Measured {
		c.RTT = -1
	}
	if u := &c.Node.Metrics.Usage; s.serial == n.Serial {
		u.Objects, u.Bytes, u.Free = u.Objects+s.objects, u.Bytes+s.bytes, max(u.Free-s.bytes, 0)
	}
	return c
}
