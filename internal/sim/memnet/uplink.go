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

// SetUplink gives host i an uplink of this many bytes a second, overriding SetBandwidth. Zero
// removes the override. It may be called at any time, and survives a restart of the host.
func (n *Network) SetUplink(i int, bytes int64) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.limits[i] = bytes
}

// Sent returns the bytes that all hosts have sent so far.
func (n *Network) Sent() int64 {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.sent
}

// transmit charges a message to the host's uplink, and returns how long it takes to leave. A
// control message waits only for other control messages, and delays the bulk that is sent
// after it. A message of a single packet never waits behind others, as under fair queueing.
// The caller holds the network's lock.
func (h *host) transmit(c class, bytes int) time.Duration {
	n := h.net
	total := int64(bytes + (bytes/packetBytes+1)*packetOverhead)
	rate := cmp.Or(n.limits[h.index], n.bandwidth)
	n.sent += total
	if rate == 0 {
		return 0
	}
	now, takes := time.Now(), time.Duration(total*int64(time.Second)/rate)
	for delayed := c; delayed < classes; delayed++ {
		h.busyUntil[delayed] = now.Add(max(h.busyUntil[delayed].Sub(now), 0) + takes)
	}
	if bytes < packetBytes {
		return takes
	}
	return h.busyUntil[c].Sub(now)
}
