package memnet

import "time"

// What QUIC adds to the bytes that it carries. Acknowledgements and keep-alives
// are not counted.
const (
	packetBytes    = 1200
	packetOverhead = 60 // IP, UDP, QUIC's header and its tag
	// handshakeBytes is what each side sends: a key share, a certificate and a signature.
	handshakeBytes = 3 * packetBytes
)

// SetBandwidth gives each host an uplink of this many bytes a second. With
// zero, sending takes no time.
func (n *Network) SetBandwidth(bytes int64) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.bandwidth = bytes
}

// Sent is the bytes that all hosts have sent so far.
func (n *Network) Sent() int64 {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.sent
}

// transmit returns how long a message takes to leave. One of a single packet does
// not wait behind others, as under fair queueing. The network's lock is held.
func (h *host) transmit(bytes int) time.Duration {
	n := h.net
	total := int64(bytes + (bytes/packetBytes+1)*packetOverhead)
	if n.sent += total; n.bandwidth == 0 {
		return 0
	}
	now, takes := time.Now(), time.Duration(total*int64(time.Second)/n.bandwidth)
	if h.busy.Before(now) {
		h.busy = now
	}
	if h.busy = h.busy.Add(takes); bytes < packetBytes {
		return takes
	}
	return h.busy.Sub(now)
}
