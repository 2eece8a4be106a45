package wire

import (
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"net"
	"net/netip"
	"sync"
)

const (
	MaxLinks            = maxLinks
	MaxLinksPerPeer     = maxLinksPerPeer
	MaxHandlers         = maxHandlers
	MaxHandlersPerPeer  = maxHandlersPerPeer
	MaxRequestedPerPeer = maxRequestedPerPeer
	MaxStreams          = maxStreams
	MaxQueued           = maxQueued
	MaxParked           = maxParked
	DialTimeout         = dialTimeout
	IdleTimeout         = idleTimeout
)

// authority is derived once, because that is slow on purpose.
var authority = sync.OnceValue(func() ed25519.PrivateKey {
	key, err := deriveAuthority(Secret)
	if err != nil {
		panic(err)
	}
	return key
})

// Secret is that of the nodes that NewMember makes.
const Secret = "the ring's secret"

// NewMember is NewQUIC with Secret.
func NewMember(socket net.PacketConn, key ed25519.PrivateKey) (Transport, error) {
	return newQUIC(socket, authority(), key, &gate{maxAccepted: maxAccepted, maxHandshakes: maxHandshakes})
}

// TLSOf may be changed until the transport serves.
func TLSOf(t Transport) *tls.Config { return t.(*quicTransport).tls }

// Narrow lowers the limits on connections, before the transport serves.
func Narrow(t Transport, accepted, handshakes int64) {
	g := t.(*quicTransport).gate
	g.maxAccepted, g.maxHandshakes = accepted, handshakes
}

// Handshakes counts those that the transport has in progress.
func Handshakes(t Transport) int64 { return t.(*quicTransport).gate.handshakes.Load() }

// Links counts the endpoint's links.
func (e *Endpoint) Links() (n int) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, r := range e.remotes {
		n += len(r.links)
	}
	return n
}

// Revive puts an ended link in the pool, where it stays for a moment in real life.
func (e *Endpoint) Revive(link Link) { e.accept(link) }

// CutCurrent closes the link that is in use to a peer.
func (e *Endpoint) CutCurrent(id ID) Link {
	e.mu.Lock()
	c := e.current(id)
	e.mu.Unlock()
	c.link.Close()
	return c.link
}

// ResolveTo gives every name these addresses, before the transport serves.
func ResolveTo(t Transport, ips []netip.Addr, port uint16) {
	t.(*quicTransport).resolve = func(context.Context, string) ([]netip.AddrPort, error) { return alternate(ips, port), nil }
}
