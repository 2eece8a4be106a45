package ring

import (
	"encoding/binary"
	"math"
	"slices"
	"time"

	"github.com/michord/michord/metrics"
)

// Stabilization keeps metrics fresh only within a node's window. But a reader chooses among holders
// that are seldom in its window, and a publisher places copies for readers all over the ring. So
// the few metrics that those choices need are gossiped to every node, as small samples that
// heartbeats carry. A node makes samples only while its load changes, so an idle ring has none.
// Past a few hundred busy nodes, each sample reaches only part of the ring, and the traffic stays
// the same.
const (
	// samplePeriod is the least time between a node's own samples. It is also how long a node
	// passes on a sample that it has received.
	samplePeriod = 3 * time.Second
	// maxSamples bounds the samples in one heartbeat.
	maxSamples = 64
	// sampleRepeats is how many samples a node makes of an unchanged load, so that few nodes miss
	// the final value.
	sampleRepeats = 2
)

// loadSample is a node's load and coordinate at one moment.
type loadSample struct {
	// node is the start of the node's identifier, and incarnation and serial are the low bits of
	// those fields of its Node.
	node        [8]byte
	incarnation uint16
	serial      uint32
	// The rest is from its metrics.Report.
	served     float32
	issued     float32
	coordinate metrics.Coordinate
}

func sampleOf(n Node) loadSample {
	return loadSample{
		node:        [8]byte(n.Peer.ID[:]),
		incarnation: uint16(n.Incarnation),
		serial:      uint32(n.Serial),
		served:      float32(n.Metrics.Served),
		issued:      float32(n.Metrics.Issued),
		coordinate:  n.Metrics.Coordinate,
	}
}

const sampleBytes = 8 + 2 + 4 + 4 + 4 + 2*len(metrics.Coordinate{})

// packedSample is a sample as it is sent: its fields in order, each big-endian.
type packedSample [sampleBytes]byte

func (s loadSample) pack() packedSample {
	b := append(make([]byte, 0, sampleBytes), s.node[:]...)
	b = binary.BigEndian.AppendUint16(b, s.incarnation)
	b = binary.BigEndian.AppendUint32(b, s.serial)
	b = binary.BigEndian.AppendUint32(b, math.Float32bits(s.served))
	b = binary.BigEndian.AppendUint32(b, math.Float32bits(s.issued))
	for _, part := range s.coordinate {
		b = binary.BigEndian.AppendUint16(b, uint16(part))
	}
	return packedSample(b)
}

// unpack decodes a sample. It reports false if a count is negative, too large or not a number.
func (b *packedSample) unpack() (s loadSample, ok bool) {
	s.node = [8]byte(b[:])
	s.incarnation = binary.BigEndian.Uint16(b[8:])
	s.serial = binary.BigEndian.Uint32(b[10:])
	s.served = math.Float32frombits(binary.BigEndian.Uint32(b[14:]))
	s.issued = math.Float32frombits(binary.BigEndian.Uint32(b[18:]))
	for i := range s.coordinate {
		s.coordinate[i] = int16(binary.BigEndian.Uint16(b[22+2*i:]))
	}
	return s, min(s.served, s.issued) >= 0 && max(s.served, s.issued) < 1<<62
}

// loadGossip makes this node's samples, and passes on those of other nodes. Ring.mu guards it.
type loadGossip struct {
	// muted keeps the node from making samples of its own.
	muted bool
	// queue has the samples that are being passed on, the oldest first.
	queue []queuedSample
	// own is the last sample that this node made, at the time ownAt.
	own   loadSample
	ownAt time.Time
	// repeatsLeft is how many more samples it will make if its load stays the same.
	repeatsLeft int
}

type queuedSample struct {
	packedSample
	queuedAt time.Time
}

// enqueue adds a sample to those that are passed on. If the queue is full, the oldest gives way.
func (g *loadGossip) enqueue(b packedSample, now time.Time) {
	if len(g.queue) == maxSamples {
		g.queue = slices.Delete(g.queue, 0, 1)
	}
	g.queue = append(g.queue, queuedSample{b, now})
}

// outgoing returns the samples for a heartbeat to carry. It first makes a new sample of this
// node, if one is due.
func (g *loadGossip) outgoing(self Node) []byte {
	now, own := time.Now(), sampleOf(self)
	if own.served != g.own.served || own.issued != g.own.issued {
		g.repeatsLeft = sampleRepeats
	}
	if g.repeatsLeft > 0 && now.Sub(g.ownAt) >= samplePeriod && !g.muted {
		g.own, g.ownAt = own, now
		g.repeatsLeft--
		g.enqueue(own.pack(), now)
	}
	g.queue = slices.DeleteFunc(g.queue, func(q queuedSample) bool { return now.Sub(q.queuedAt) > samplePeriod })
	packed := make([]byte, 0, len(g.queue)*sampleBytes)
	for i := range g.queue {
		packed = append(packed, g.queue[i].packedSample[:]...)
	}
	return packed
}

// receive applies a heartbeat's samples to the route table, and queues them to be passed on. It
// ignores a sample that is not new, or is not about the known incarnation of another node. That is
// what keeps a sample from circulating for ever.
func (g *loadGossip) receive(packed []byte, routes *routeTable, self ID) {
	now := time.Now()
	for i := range min(len(packed)/sampleBytes, maxSamples) {
		b := (*packedSample)(packed[i*sampleBytes:])
		s, ok := b.unpack()
		e := routes.withPrefix(s.node)
		if !ok || e == nil || e.node.Peer.ID == self || s.incarnation != uint16(e.node.Incarnation) || s.serial <= e.sampleSerial {
			continue
		}
		e.sampleSerial = s.serial
		g.enqueue(*b, now)
		// The table may have a later report already, from a heartbeat of the node itself.
		if m := &e.node.Metrics; s.serial > uint32(e.node.Serial) {
			m.Served, m.Issued, m.Coordinate = int64(s.served), int64(s.issued), s.coordinate
		}
	}
}
