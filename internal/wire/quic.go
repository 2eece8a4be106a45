package wire

import (
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/michord/michord/internal/tasks"
)

// linkWindow is the flow-control window of a whole connection. It is more than all of the
// link's streams together can hold unread, so that stalled readers never block the link's
// frames. It is a third larger again, because quic-go extends a window only once a quarter of
// it has been read.
const linkWindow = (2*maxStreams + 3) * maxWindow * 4 / 3

// noCommonProtocol is the TLS alert no_application_protocol, as QUIC carries it.
const noCommonProtocol quic.TransportErrorCode = 0x100 + 120

var quicConfig = &quic.Config{
	HandshakeIdleTimeout: dialTimeout,
	MaxIdleTimeout:       time.Minute,
	KeepAlivePeriod:      25 * time.Second,
	// The default does not fit a path whose MTU is 1,280, as in many VPNs.
	InitialPacketSize:              1200,
	InitialStreamReceiveWindow:     1 << 20,
	MaxStreamReceiveWindow:         maxWindow,
	InitialConnectionReceiveWindow: linkWindow,
	MaxConnectionReceiveWindow:     linkWindow,
	MaxIncomingStreams:             maxStreams,
	MaxIncomingUniStreams:          2,
}

// quicTransport is the Transport of a real node. Its fields do not change once it serves.
type quicTransport struct {
	quic    *quic.Transport
	tls     *tls.Config
	limiter *connLimiter
	resolve func(ctx context.Context, addr string) ([]netip.AddrPort, error)
	accept  func(Link) Receiver
	tasks   *tasks.Group
}

// NewQUIC returns a transport for the node that has key. It makes links only with nodes that
// have the same secret. It owns the socket, and closes it.
func NewQUIC(socket net.PacketConn, secret string, key ed25519.PrivateKey) (Transport, error) {
	authority, err := deriveAuthority(secret)
	if err != nil {
		return nil, err
	}
	return newQUIC(socket, authority, key, &connLimiter{maxAccepted: maxAccepted, maxHandshakes: maxHandshakes})
}

func newQUIC(socket net.PacketConn, authority, key ed25519.PrivateKey, limiter *connLimiter) (Transport, error) {
	config, err := tlsConfig(authority, key)
	if err != nil {
		return nil, err
	}
	// The key for stateless resets is the same after a restart, so the node can tell its peers at
	// once that their old connections are gone.
	reset := quic.StatelessResetKey(sha256.Sum256(slices.Concat([]byte("michord stateless reset"), key.Seed())))
	return &quicTransport{
		quic:    &quic.Transport{Conn: socket, StatelessResetKey: &reset, VerifySourceAddress: limiter.needsRetry, ConnContext: limiter.admit},
		limiter: limiter,
		resolve: Resolve,
		tls:     config,
		tasks:   tasks.NewGroup(context.Background()),
	}, nil
}

func (t *quicTransport) Serve(accept func(Link) Receiver) error {
	t.accept = accept
	listener, err := t.quic.Listen(t.tls, quicConfig)
	if err != nil {
		return fmt.Errorf("listen for QUIC: %w", err)
	}
	t.tasks.Go(func(ctx context.Context) {
		for {
			conn, err := listener.Accept(ctx)
			if err != nil {
				return
			}
			t.limiter.handshakeDone(conn)
			_, _ = t.startLink(conn) // If this fails, the peer sees its link close.
		}
	})
	return nil
}

func (t *quicTransport) Dial(ctx context.Context, addr string) (Link, error) {
	addrs, err := t.resolve(ctx, addr)
	if err != nil {
		return nil, err
	}
	conn, err := t.dialAny(ctx, addrs)
	if err != nil {
		return nil, err
	}
	return t.startLink(conn)
}

// explainDial turns the error of a failed dial into one that an operator can act on.
func explainDial(err error) error {
	var timeout net.Error
	var refused *quic.TransportError
	switch {
	case errors.Is(err, errWrongSecret):
		return errWrongSecret
	case errors.As(err, &refused) && refused.ErrorCode == quic.ConnectionRefused:
		return errors.New("the node there has too many connections, or is stopping: try again")
	case errors.As(err, &refused) && refused.ErrorCode == noCommonProtocol:
		return fmt.Errorf("what answers there does not speak %s: it may be another version of michord", Protocol)
	case errors.As(err, &timeout) && timeout.Timeout():
		return errors.New("no michord node answers there (UDP)")
	}
	return err
}

// startLink makes a link of a connection that has finished its handshake, and starts to serve
// it.
func (t *quicTransport) startLink(conn *quic.Conn) (Link, error) {
	state := conn.ConnectionState().TLS
	link := newQUICLink(conn, levelOf(state.NegotiatedProtocol))
	var err error
	if link.peer, err = peerID(state); err != nil {
		link.Close()
		return nil, err
	}
	receiver := t.accept(link)
	if !t.tasks.Go(func(ctx context.Context) { link.run(ctx, receiver) }) {
		link.Close()
		receiver.Down()
		return nil, errClosed
	}
	return link, nil
}

func (t *quicTransport) Close() error {
	t.tasks.Stop()
	return errors.Join(t.quic.Close(), t.quic.Conn.Close())
}
