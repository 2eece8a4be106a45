// Package memnet is the in-memory twin of the QUIC transport. It charges each
// message and handshake its delay and its share of the sender's uplink, and is
// cheap enough to run thousands of real nodes in virtual time. It has no
// congestion window, so a long transfer starts at full speed.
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

// Network joins hosts, which are numbered from zero.
type Network struct {
	rtt func(a, b int) time.Duration

	// mu guards everything in the network. It is never held across a wait or a
	// call to a receiver.
	mu      sync.Mutex
	hosts   map[string]*host
	blocked func(from, to int) bool
	changed chan struct{} // closed when blocked is replaced
	stalled map[*lane]bool
	// levels and limits have the hosts whose protocol level or uplink is not the usual one.
	levels map[int]int
	limits map[int]int64
	// loss is the chance that a packet is lost, and has to be sent again.
	loss            float64
	bandwidth, sent int64
}

// New returns a network with these round-trip times.
func New(rtt func(a, b int) time.Duration) *Network {
	return &Network{
		rtt:     rtt,
		hosts:   map[string]*host{},
		blocked: func(int, int) bool { return false },
		changed: make(chan struct{}),
		stalled: map[*lane]bool{},
		levels:  map[int]int{},
		limits:  map[int]int64{},
	}
}

// Addr is the address of host i.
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

// Lose makes each message late, as a retransmission would, with this chance.
func (n *Network) Lose(chance float64) {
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

// Crash silences host i for good. Its peers are not told: their links to it
// stay open until they time out, or until it is back and refuses them.
func (n *Network) Crash(i int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if h := n.hosts[Addr(i)]; h != nil {
		h.crashed = true
		delete(n.hosts, Addr(i))
	}
}

// Transport attaches the node id as host i.
func (n *Network) Transport(i int, id wire.ID) wire.Transport {
	return &host{net: n, index: i, id: id, links: map[*link]bool{}}
}

type host struct {
	net     *Network
	index   int
	id      wire.ID
	accept  func(wire.Link) wire.Receiver
	links   map[*link]bool
	busy    [classes]time.Time // when all that it has sent of each class will have left
	closed  bool
	crashed bool
	calls   sync.WaitGroup // to its receivers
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

// Dial takes one round trip. Like a UDP dial, it waits for an absent host.
func (h *host) Dial(ctx context.Context, addr string) (wire.Link, error) {
	const resend = 500 * time.Millisecond
	n := h.net
	for {
		n.mu.Lock()
		far, wait, changed := h.reach(addr), resend, n.changed
		if far != nil {
			wait, changed = n.rtt(h.index, far.index)+h.transmit(control, handshakeBytes)+far.transmit(control, handshakeBytes), nil
		}
		n.mu.Unlock()
		select {
		case <-time.After(wait):
		case <-changed:
		case <-ctx.Done():
			return nil, errors.New("no michord node answers there")
		}
		if far == nil {
			continue
		}
		if l := h.connect(far); l != nil {
			return l, nil
		}
	}
}

func (h *host) reach(addr string) *host {
	far := h.net.hosts[addr]
	if far == nil || h.closed || h.crashed || h.net.blocked(h.index, far.index) || h.net.blocked(far.index, h.index) {
		return nil
	}
	return far
}

func (h *host) connect(far *host) *link {
	n := h.net
	n.mu.Lock()
	if h.reach(Addr(far.index)) != far {
		n.mu.Unlock()
		return nil
	}
	a, b := newLinks(h, far)
	h.calls.Add(1)
	far.calls.Add(1)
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
