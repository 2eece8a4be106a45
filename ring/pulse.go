package ring

import (
	"encoding/binary"
	"math"
	"slices"
	"time"

	"github.com/michord/michord/metrics"
)

// A reader chooses among holders that are seldom in its window, and a publisher
// places copies for readers all over the ring. So the few metrics that they go
// by spread to everyone, as pulses that ride on exchanges. An idle ring has none.
// Past a few hundred busy nodes, each pulse reaches only some of the ring, and
// the traffic stays the same.
const (
	// pulseEvery separates a node's own pulses, and is how long one is passed on.
	pulseEvery = 3 * time.Second
	maxPulses  = 64 // in one greeting
	// pulseRepeats is how often the same news is sent, so that few miss the last of it.
	pulseRepeats = 2
)

// pulse is a node's report in brief.
type pulse struct {
	node        [8]byte // the start of its identifier
	incarnation uint16  // the end of it
	serial      uint32
	served      float32
	issued      float32
	coordinate  metrics.Coordinate
}

const pulseBytes = 8 + 2 + 4 + 4 + 4 + 2*len(metrics.Coordinate{})

type packedPulse [pulseBytes]byte

func (p pulse) pack() packedPulse {
	b := append(make([]byte, 0, pulseBytes), p.node[:]...)
	b = binary.BigEndian.AppendUint16(b, p.incarnation)
	for _, word := range []uint32{p.serial, math.Float32bits(p.served), math.Float32bits(p.issued)} {
		b = binary.BigEndian.AppendUint32(b, word)
	}
	for _, part := range p.coordinate {
		b = binary.BigEndian.AppendUint16(b, uint16(part))
	}
	return packedPulse(b)
}

// unpack reports false for counts that no meter gives.
func (b *packedPulse) unpack() (p pulse, ok bool) {
	p.node, p.incarnation, p.serial = [8]byte(b[:]), binary.BigEndian.Uint16(b[8:]), binary.BigEndian.Uint32(b[10:])
	p.served, p.issued = math.Float32frombits(binary.BigEndian.Uint32(b[14:])), math.Float32frombits(binary.BigEndian.Uint32(b[18:]))
	for i := range p.coordinate {
		p.coordinate[i] = int16(binary.BigEndian.Uint16(b[22+2*i:]))
	}
	return p, min(p.served, p.issued) >= 0 && max(p.served, p.issued) < 1<<62
}

// pulses are those that a node is passing on, the oldest first.
type pulses struct {
	queue []heardPulse
	// own is the last that this node made, and beat when.
	own  pulse
	beat time.Time
	owed int
}

type heardPulse struct {
	packedPulse
	at time.Time
}

func (p *pulses) add(b packedPulse, now time.Time) {
	if len(p.queue) == maxPulses {
		p.queue = slices.Delete(p.queue, 0, 1)
	}
	p.queue = append(p.queue, heardPulse{b, now})
}

// latestPulses returns what a greeting is to carry. r.mu is held.
func (r *Ring) latestPulses() []byte {
	now, me, p := time.Now(), r.routes.byID[r.self.ID].node, &r.pulses
	own := pulse{[8]byte(me.Peer.ID[:]), uint16(me.Incarnation), uint32(me.Serial), float32(me.Metrics.Served), float32(me.Metrics.Issued), me.Metrics.Coordinate}
	if own.served != p.own.served || own.issued != p.own.issued {
		p.owed = pulseRepeats
	}
	if p.owed > 0 && now.Sub(p.beat) >= pulseEvery && !r.cfg.NoLoadGossip {
		p.own, p.beat, p.owed = own, now, p.owed-1
		p.add(own.pack(), now)
	}
	p.queue = slices.DeleteFunc(p.queue, func(h heardPulse) bool { return now.Sub(h.at) > pulseEvery })
	packed := make([]byte, 0, len(p.queue)*pulseBytes)
	for i := range p.queue {
		packed = append(packed, p.queue[i].packedPulse[:]...)
	}
	return packed
}

// takePulses passes on each that it has not had before. r.mu is held.
func (r *Ring) takePulses(packed []byte) {
	now := time.Now()
	for i := range min(len(packed)/pulseBytes, maxPulses) {
		b := (*packedPulse)(packed[i*pulseBytes:])
		p, ok := b.unpack()
		var id ID
		copy(id[:], p.node[:])
		e := r.routes.sorted[r.routes.search(id)%len(r.routes.sorted)]
		if !ok || [8]byte(e.node.Peer.ID[:]) != p.node || e.node.Peer.ID == r.self.ID ||
			p.incarnation != uint16(e.node.Incarnation) || p.serial <= e.pulsed {
			continue
		}
		e.pulsed = p.serial
		r.pulses.add(*b, now)
		if m := &e.node.Metrics; p.serial > uint32(e.node.Serial) {
			m.Served, m.Issued, m.Coordinate = int64(p.served), int64(p.issued), p.coordinate
		}
	}
}
