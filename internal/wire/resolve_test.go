package wire_test

import (
	"errors"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/michord/michord/internal/wire"
)

// onlyIPv6 is the socket of a machine without IPv4, which refuses or loses what is sent there.
type onlyIPv6 struct {
	*socket
	refusal error
}

func (s onlyIPv6) WriteTo(b []byte, to net.Addr) (int, error) {
	if to.(*net.UDPAddr).IP.To4() != nil {
		return len(b), s.refusal
	}
	return s.socket.WriteTo(b, to)
}

func TestEachAddressOfANameIsTried(t *testing.T) {
	for name, refusal := range map[string]error{"silent": nil, "unroutable": errors.New("network is unreachable")} {
		t.Run(name, func(t *testing.T) {
			overQUIC(t, func(t *testing.T, w *world) {
				own := w.packets.listen(1)
				transport, err := wire.NewMember(onlyIPv6{own, refusal}, keyOf("a"))
				check(t, err)
				var ips []netip.Addr
				for _, ip := range []string{"127.0.0.1", "127.0.0.2", "127.0.0.3", "::1"} {
					ips = append(ips, netip.MustParseAddr(ip))
				}
				wire.ResolveTo(transport, ips, 2)
				a := startNode(t, "a", "[::1]:1", transport)
				seed := w.packets.listen(2)
				seed.addr.IP = net.IPv6loopback
				transport, err = wire.NewMember(seed, keyOf("b"))
				check(t, err)
				b := startNode(t, "b", "seed.test:2", transport)
				within(t, time.Second/2, func() { check(t, a.echo(t.Context(), b.peer, "")) })
			})
		})
	}
}
