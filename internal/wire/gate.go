package wire

import (
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"

	"github.com/quic-go/quic-go"
)

// gate bounds incoming connections. quic-go itself keeps state for every first
// packet that anybody sends.
type gate struct {
	maxAccepted, maxHandshakes int64
	accepted, handshakes       atomic.Int64
}

// handshakeKey finds, in a connection's context, the function that stops
// counting it as a handshake.
type handshakeKey struct{}

// doubts makes a caller prove its address, at the cost of a round trip, once
// handshakes pile up. So forged addresses cannot take every place.
func (g *gate) doubts(net.Addr) bool { return g.handshakes.Load() >= g.maxHandshakes/4 }

// enter is called for one connection at a time. ctx ends with the connection.
func (g *gate) enter(ctx context.Context, _ *quic.ClientInfo) (context.Context, error) {
	if g.accepted.Load() >= g.maxAccepted || g.handshakes.Load() >= g.maxHandshakes {
		return nil, errors.New("too many connections")
	}
	g.accepted.Add(1)
	g.handshakes.Add(1)
	shaken := sync.OnceFunc(func() { g.handshakes.Add(-1) })
	context.AfterFunc(ctx, func() {
		shaken()
		g.accepted.Add(-1)
	})
	return context.WithValue(ctx, handshakeKey{}, shaken), nil
}

// passed notes that a connection has finished its handshake.
func (g *gate) passed(conn *quic.Conn) { conn.Context().Value(handshakeKey{}).(func())() }
