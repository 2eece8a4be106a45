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
	MaxDialNotices      = maxDialNotices
	DialTimeout         = dialTimeout
	IdleTimeout         = idleTimeout
)

// authority is derived only once, because the derivation is slow on purpose.
var authority = sync.OnceValue(func() ed25519.PrivateKey {
	key, err := deriveAuthority(Secret)
	if err != nil {
		panic(err)
	}
	return key
})

// Secret is the ring secret of the transports that NewMember makes.
const Secret = "the ring's secret"

// NewMember is NewQUIC with Secret.
func NewMember(socket net.PacketConn, key ed25519.PrivateKey) (Transport, error) {
	return newQUIC(socket, authority(), key, &connLimiter{maxAccepted: maxAccepted, maxHandshakes: maxHandshakes})
}

// TLSOf returns a transport's TLS configuration, which a test may change until the transport
// serves.
func TLSOf(t Transport) *tls.Config { return t.(*quicTransport).tls }

// LimitConnections lowers the limits on connections, before the transport serves.
func LimitConnections(t Transport, accepted, handshakes int64) {
	limiter := t.(*quicTransport).limiter
	limiter.maxAccepted, limiter.maxHandshakes = accepted, handshakes
}

// Handshakes counts the incoming handshakes that a transport has in progress.
func Handshakes(t Transport) int64 { return t.(*quicTransport).limiter.handshakes.Load() }

// Links counts the endpoint's links.
func (e *Endpoint) Links() (n int) {
	e.pool.mu.Lock()
	defer e.pool.mu.Unlock()
	for _, r := range e.pool.peers {
		n += len(r.conns)
	}
	return n
}

// AddEndedLink puts a link that has ended into the pool. In real use, such a link stays there
// only for a moment.
func (e *Endpoint) AddEndedLink(link Link) { e.pool.accept(link) }

// CutCurrent closes the link that is in use to a peer.
func (e *Endpoint) CutCurrent(id ID) Link {
	c := e.pool.lookup(id)
	c.link.Close()
	return c.link
}

// ResolveTo gives every name these addresses, before the transport serves.
func ResolveTo(t Transport, ips []netip.Addr, port uint16) {
	t.(*quicTransport).resolve = func(context.Context, string) ([]netip.AddrPort, error) { return interleaveFamilies(ips, port), nil }
}
