package memnet

import (
	"cmp"
	"time"
)

// What QUIC adds to the bytes that it carries. Acknowledgements and keep-alives
// are not counted.
const (
	packetBytes    = 1200
	packetOverhead = 60 // IP, UDP, QUIC's header and its tag
	// handshakeBytes is what each side sends: a key share, a certificate and a signature.
	handshakeBytes = 3 * packetBytes
)

// class is a message's priority. Pipes are bulk.
type class int

const (
	control class = iota
	bulk

	classes
)

// SetBandwidth gives each host an uplink of this many bytes a second. With
// zero, sending takes no time.
func (n *Network) SetBandwidth(bytes int64) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.bandwidth = bytes
}

// Limit gives host i an uplink of this many bytes a second, whatever the others
// have. Zero lifts the limit. It may be called at any time, and outlasts a restart.
func (n *Network) Limit(i int, bytes int64) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.limits[i] = bytes
}

// Sent is the bytes that all hosts have sent so far.
func (n *Network) Sent() int64 {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.sent
}

// transmit returns how long a message takes to leave. Control waits only for other
// control, and delays the bulk that is sent after it. A message of a single packet
// does not wait behind others, as under fair queueing. The network's lock is held.
func (h *host) transmit(c class, bytes int) time.Duration {
	n := h.net
	total := int64(bytes + (bytes/packetBytes+1)*packetOverhead)
	rate := cmp.Or(n.limits[h.index], n.bandwidth)
	if n.sent += total; rate == 0 {
		return 0
	}
	now, takes := time.Now(), time.Duration(total*int64(time.Second)/rate)
	for delayed := c; delayed < classes; delayed++ {
		h.busy[delayed] = now.Add(max(h.busy[delayed].Sub(now), 0) + takes)
	}
	if bytes < packetBytes {
		return takes
	}
	return h.busy[c].Sub(now)
}
