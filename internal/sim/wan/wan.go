// Package wan is a network of datagrams in memory, with a delay, loss, and an
// uplink of limited rate for each host. Real QUIC runs over it in the virtual
// time of testing/synctest, so it shows what package memnet cannot: congestion
// windows, retransmission and the priorities of streams. It costs a great deal
// more, since every packet is encrypted.
package wan

import (
	"bytes"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"
)

const (
	// queueTime is the length of an uplink's queue, as the time that it takes to drain. Datagrams
	// beyond that are dropped.
	queueTime = 100 * time.Millisecond
	// headerBytes is what IPv4 and UDP add to a datagram.
	headerBytes = 28
	// maxInFlight bounds the datagrams on their way from one host, and maxUnread
	// those that have reached one. More are dropped.
	maxInFlight, maxUnread = 1 << 16, 8192
)

// Network connects hosts, which are numbered from zero. It is safe for concurrent use.
type Network struct {
	rtt time.Duration

	mu      sync.Mutex // guards the rest
	sockets map[netip.AddrPort]*socket
	rates   map[int]float64 // in bits a second
	loss    float64
	random  *rand.Rand
}

// New returns a network with one round-trip time between all hosts. The seed
// decides which datagrams are lost.
func New(rtt time.Duration, seed uint64) *Network {
	return &Network{rtt: rtt, sockets: map[netip.AddrPort]*socket{}, rates: map[int]float64{}, random: rand.New(rand.NewPCG(seed, 0))}
}

// Addr returns the address of host i. No datagram for it leaves the process.
func Addr(i int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), uint16(i+1))
}

// SetUplink limits what host i sends to so many megabits a second. Zero lifts the limit.
func (n *Network) SetUplink(i int, mbit float64) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.rates[i] = mbit * 1e6
}

// SetLoss makes the network lose each datagram with this chance.
func (n *Network) SetLoss(chance float64) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.loss = chance
}

// Listen returns the socket of host i, which the caller closes.
func (n *Network) Listen(i int) net.PacketConn {
	s := &socket{
		network: n, host: i, addr: net.UDPAddrFromAddrPort(Addr(i)),
		in: make(chan datagram, maxUnread), out: make(chan datagram, maxInFlight),
		closed: make(chan struct{}), deadlineMoved: make(chan struct{}),
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.sockets[Addr(i)] = s
	s.delivering.Go(s.deliverLoop)
	return s
}

// send puts a datagram on its way, unless it is lost or the uplink's queue is full.
func (n *Network) send(from *socket, to netip.AddrPort, data []byte) {
	n.mu.Lock()
	defer n.mu.Unlock()
	now, far := time.Now(), n.sockets[netip.AddrPortFrom(to.Addr().Unmap(), to.Port())]
	wait := max(from.idleAt.Sub(now), 0)
	if far == nil || n.random.Float64() < n.loss || wait > queueTime {
		return
	}
	if rate := n.rates[from.host]; rate > 0 {
		wait += time.Duration(float64(8*(len(data)+headerBytes)) / rate * float64(time.Second))
	}
	from.idleAt = now.Add(wait)
	select {
	case from.out <- datagram{bytes.Clone(data), from.addr, far, from.idleAt.Add(n.rtt / 2)}:
	default:
	}
}
