package wire

import (
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"

	"github.com/quic-go/quic-go"
)

// connLimiter bounds incoming connections, and those of them that are still in their
// handshake. Without it, quic-go would keep state for every first packet that anybody sends.
type connLimiter struct {
	maxAccepted, maxHandshakes int64
	accepted, handshakes       atomic.Int64
}

// handshakeKey is the key, in a connection's context, of the function that stops counting the
// connection as a handshake.
type handshakeKey struct{}

// needsRetry reports whether a caller must first prove its address with a QUIC Retry, which
// costs a round trip. It must once handshakes pile up, so that packets from forged addresses
// cannot use up the limit.
func (l *connLimiter) needsRetry(net.Addr) bool {
	return l.handshakes.Load() >= l.maxHandshakes/4
}

// admit counts a new connection until ctx ends, or refuses it. quic-go calls it for one
// connection at a time, so nothing can come between the check and the count.
func (l *connLimiter) admit(ctx context.Context, _ *quic.ClientInfo) (context.Context, error) {
	if l.accepted.Load() >= l.maxAccepted || l.handshakes.Load() >= l.maxHandshakes {
		return nil, errors.New("too many connections")
	}
	l.accepted.Add(1)
	l.handshakes.Add(1)
	endHandshake := sync.OnceFunc(func() { l.handshakes.Add(-1) })
	context.AfterFunc(ctx, func() {
		endHandshake()
		l.accepted.Add(-1)
	})
	return context.WithValue(ctx, handshakeKey{}, endHandshake), nil
}

// handshakeDone records that a connection has finished its handshake.
func (l *connLimiter) handshakeDone(conn *quic.Conn) {
	conn.Context().Value(handshakeKey{}).(func())()
}
