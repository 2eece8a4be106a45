// Package memnet is an in-memory replacement for the QUIC transport. It delays each message and
// handshake by the network's latency and by its share of the sender's uplink. It is cheap enough
// to run thousands of real nodes in virtual time. It has no congestion window, so a long
// transfer starts at full speed. Package wan is slower, but runs real QUIC.
package memnet

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/michord/michord/internal/wire"
)

// Network connects hosts, which are numbered from zero. It is safe for concurrent use.
type Network struct {
	rtt func(a, b int) time.Duration

	// mu guards everything in the network. It is never held across a wait or a
	// call to a receiver.
	mu      sync.Mutex
	hosts   map[string]*host
	blocked func(from, to int) bool
	changed chan struct{} // closed when blocked is replaced
	// stalled has the directions whose next message waits for a block to end, or for a receiver.
	stalled map[*direction]bool
	// levels and limits have the hosts whose protocol level or uplink is not the usual one.
	levels map[int]int
	limits map[int]int64
	// loss is the chance that a packet is lost, and has to be sent again.
	loss            float64
	bandwidth, sent int64
}

// New returns a network in which rtt gives the round-trip time between two hosts.
func New(rtt func(a, b int) time.Duration) *Network {
	return &Network{
		rtt:     rtt,
		hosts:   map[string]*host{},
		blocked: func(int, int) bool { return false },
		changed: make(chan struct{}),
		stalled: map[*direction]bool{},
		levels:  map[int]int{},
		limits:  map[int]int64{},
	}
}

// Addr returns the address of host i.
func Addr(i int) string { return fmt.Sprintf("host-%d.invalid:7400", i) }

// Block stops traffic in each direction for which blocked is true, until the
// next call. As under QUIC, what was sent meanwhile arrives afterwards if its
// link has survived. Nil blocks nothing.
func (n *Network) Block(blocked func(from, to int) bool) {
	if blocked == nil {
		blocked = func(int, int) bool { return false }
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.blocked = blocked
	close(n.changed)
	n.changed = make(chan struct{})
	for l := range n.stalled {
		l.schedule(l.delay)
	}
	clear(n.stalled)
}

// SetLoss sets the probability that a message is lost. A lost message still arrives, but as late
// as a retransmission would.
func (n *Network) SetLoss(chance float64) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.loss = chance
}

// SetLevel sets the highest protocol level that host i speaks on the links that
// are made from now on. It is wire.TopLevel until then.
func (n *Network) SetLevel(i, level int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.levels[i] = level
}

// Crash disconnects host i without telling its peers. Their links to it stay open until they
// time out, or until a restarted host resets them.
func (n *Network) Crash(i int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if h := n.hosts[Addr(i)]; h != nil {
		h.crashed = true
		delete(n.hosts, Addr(i))
	}
}

// Transport returns the transport of host i, for the node with that id.
func (n *Network) Transport(i int, id wire.ID) wire.Transport {
	return &host{net: n, index: i, id: id, links: map[*link]bool{}}
}

// host is one machine's wire.Transport. The network's lock guards its fields.
type host struct {
	net       *Network
	index     int
	id        wire.ID
	accept    func(wire.Link) wire.Receiver
	links     map[*link]bool
	busyUntil [classes]time.Time // when all that it has sent of each class will have left
	closed    bool
	crashed   bool
	calls     sync.WaitGroup // the calls to its receivers that are running
}

func (h *host) Serve(accept func(wire.Link) wire.Receiver) error {
	h.net.mu.Lock()
	defer h.net.mu.Unlock()
	if h.net.hosts[Addr(h.index)] != nil {
		return fmt.Errorf("%s is in use", Addr(h.index))
	}
	h.accept = accept
	h.net.hosts[Addr(h.index)] = h
	return nil
}

// Dial takes one round trip. As with a dial over UDP, it keeps waiting if no host is at addr.
func (h *host) Dial(ctx context.Context, addr string) (wire.Link, error) {
	const resend = 500 * time.Millisecond
	n := h.net
	for {
		n.mu.Lock()
		remote, wait, changed := h.reach(addr), resend, n.changed
		if remote != nil {
			wait, changed = n.rtt(h.index, remote.index)+h.transmit(control, handshakeBytes)+remote.transmit(control, handshakeBytes), nil
		}
		n.mu.Unlock()
		select {
		case <-time.After(wait):
		case <-changed:
		case <-ctx.Done():
			return nil, errors.New("no michord node answers there")
		}
		if remote == nil {
			continue
		}
		if l := h.connect(remote); l != nil {
			return l, nil
		}
	}
}

func (h *host) reach(addr string) *host {
	remote := h.net.hosts[addr]
	if remote == nil || h.closed || h.crashed || h.net.blocked(h.index, remote.index) || h.net.blocked(remote.index, h.index) {
		return nil
	}
	return remote
}

func (h *host) connect(remote *host) *link {
	n := h.net
	n.mu.Lock()
	if h.reach(Addr(remote.index)) != remote {
		n.mu.Unlock()
		return nil
	}
	a, b := newLinks(h, remote)
	h.calls.Add(1)
	remote.calls.Add(1)
	n.mu.Unlock()
	for _, l := range []*link{b, a} {
		l.attach(l.host.accept(l))
		l.host.calls.Done()
	}
	return a
}

func (h *host) Close() error {
	n := h.net
	n.mu.Lock()
	h.closed = true
	if n.hosts[Addr(h.index)] == h {
		delete(n.hosts, Addr(h.index))
	}
	links := slices.Collect(maps.Keys(h.links))
	n.mu.Unlock()
	for _, l := range links {
		l.Close()
	}
	h.calls.Wait()
	return nil
}
