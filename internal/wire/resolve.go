package wire

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"time"

	"github.com/quic-go/quic-go"
)

const (
	// nextAddressAfter is how long one of a name's addresses has to answer before
	// the next is tried as well. It is the delay that RFC 8305 recommends.
	nextAddressAfter = 250 * time.Millisecond
	// maxAddresses bounds the addresses of one name, so that all can be tried within dialTimeout.
	maxAddresses = 16
)

// Resolve turns HOST:PORT into one or more addresses, in the order in which to try them. IPv4
// and IPv6 addresses alternate.
func Resolve(ctx context.Context, addr string) ([]netip.AddrPort, error) {
	if literal, err := netip.ParseAddrPort(addr); err == nil {
		return []netip.AddrPort{literal}, nil
	}
	host, service, err := net.SplitHostPort(addr)
	if err != nil {
		return nil, err
	}
	port, err := net.DefaultResolver.LookupPort(ctx, "udp", service)
	if err != nil {
		return nil, err
	}
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return nil, err
	}
	return interleaveFamilies(ips, uint16(port)), nil
}

func interleaveFamilies(ips []netip.Addr, port uint16) (all []netip.AddrPort) {
	var v4, v6 []netip.AddrPort
	for _, ip := range ips {
		if ip = ip.Unmap(); ip.Is4() {
			v4 = append(v4, netip.AddrPortFrom(ip, port))
		} else {
			v6 = append(v6, netip.AddrPortFrom(ip, port))
		}
	}
	for i := range max(len(v4), len(v6)) {
		for _, family := range [][]netip.AddrPort{v4, v6} {
			if i < len(family) && len(all) < maxAddresses {
				all = append(all, family[i])
			}
		}
	}
	return all
}

// dialAny returns a connection to the first of the addresses that answers. It starts the
// attempts nextAddressAfter apart, or sooner if one fails, and waits for all of them to end.
func (t *quicTransport) dialAny(ctx context.Context, addrs []netip.AddrPort) (winner *quic.Conn, err error) {
	type attempt struct {
		conn *quic.Conn
		err  error
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	ended := make(chan attempt)
	for running := 0; len(addrs) > 0 || running > 0; {
		var next <-chan time.Time
		if len(addrs) > 0 {
			to := net.UDPAddrFromAddrPort(addrs[0])
			go func() {
				conn, err := t.quic.Dial(ctx, to, t.tls, quicConfig)
				ended <- attempt{conn, err}
			}()
			addrs = addrs[1:]
			running++
			next = time.After(nextAddressAfter)
		}
		select {
		case <-next:
		case a := <-ended:
			running--
			switch {
			case a.err != nil:
				if !gotAnswer(err) { // A refusal explains more than a timeout, so keep it.
					err = a.err
				}
			case winner == nil:
				winner, addrs = a.conn, nil
				cancel()
			default:
				_ = a.conn.CloseWithError(0, "")
			}
		}
	}
	if winner != nil {
		return winner, nil
	}
	return nil, explainDial(err)
}

// gotAnswer reports whether a dial failed during a handshake, which shows that something
// answered at the address.
func gotAnswer(err error) bool {
	refused, ok := errors.AsType[*quic.TransportError](err)
	return ok && (refused.Remote || refused.ErrorCode.IsCryptoError())
}
