package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/wire"
)

func checkAddress(what, addr string) error {
	host, port, err := net.SplitHostPort(addr)
	number, notNumber := strconv.ParseUint(port, 10, 16)
	if err != nil || host == "" || notNumber != nil || number == 0 || len(addr) > maxAddressBytes {
		return michord.ErrInvalid.Errorf("the address to %s, %.80q, is not HOST:PORT, as in 192.0.2.1:7400", what, addr)
	}
	if ip, err := netip.ParseAddr(host); err == nil && ip.IsUnspecified() {
		return michord.ErrInvalid.Errorf("the address to %s, %s, names no machine: give one that other nodes can reach", what, addr)
	}
	return nil
}

const maxAddressBytes = 260

// listen returns the node's socket, and the address to advertise.
func (n *Node) listen(ctx context.Context) (socket net.PacketConn, advertise string, err error) {
	if socket = n.cfg.Socket; n.env.Transport != nil {
		return nil, n.cfg.Advertise, nil
	}
	if socket == nil {
		addr := cmp.Or(n.cfg.Listen, DefaultListen)
		if _, _, err := net.SplitHostPort(addr); err != nil {
			return nil, "", michord.ErrInvalid.Errorf("the address to listen on, %.80q, is not [HOST]:PORT, as in :7400", addr)
		}
		if socket, err = new(net.ListenConfig).ListenPacket(ctx, "udp", addr); errors.Is(err, errAddressInUse) {
			return nil, "", fmt.Errorf("the UDP address %s is in use: stop what has it, or choose another with --listen", addr)
		} else if err != nil {
			return nil, "", err
		}
		n.onStop(func() { _ = socket.Close() }) // the transport has closed it already, unless the start failed
		if got, small := wire.SmallBuffers(socket); small {
			n.log.Info("the kernel's UDP buffers are small, which slows large transfers on fast links", "bytes", got, "fix", wire.BufferAdvice)
		}
	}
	if n.cfg.Advertise != "" {
		return socket, n.cfg.Advertise, nil
	}
	local, err := netip.ParseAddrPort(socket.LocalAddr().String())
	if err != nil || !local.Addr().IsUnspecified() {
		return socket, socket.LocalAddr().String(), nil
	}
	return socket, netip.AddrPortFrom(ownAddress(ctx, n.cfg.Join), local.Port()).String(), nil
}

// ownAddress guesses where others can reach this machine: the address that it
// would use toward a seed on another machine, or else its first that is not
// loopback. It sends nothing.
func ownAddress(ctx context.Context, seeds []string) netip.Addr {
	for _, seed := range seeds {
		addrs, _ := wire.Resolve(ctx, seed) // the join reports a name that has none
		for _, to := range addrs {
			if to.Addr().IsLoopback() {
				continue
			}
			if source, routed := sourceAddress(to); routed {
				return source
			}
		}
	}
	return bestAddress(slices.Collect(interfaceAddresses))
}

// bestAddress returns the first address that other machines could reach, IPv4
// before IPv6, or else loopback.
func bestAddress(addrs []netip.Addr) netip.Addr {
	best := netip.AddrFrom4([4]byte{127, 0, 0, 1})
	for _, ip := range addrs {
		if ip.IsGlobalUnicast() && (best.IsLoopback() || ip.Is4() && !best.Is4()) {
			best = ip
		}
	}
	return best
}

// interfaceAddresses yields the addresses of the interfaces that are running. It
// skips any that the system will not describe.
func interfaceAddresses(yield func(netip.Addr) bool) {
	interfaces, _ := net.Interfaces()
	for _, i := range interfaces {
		if i.Flags&net.FlagRunning == 0 {
			continue
		}
		addrs, _ := i.Addrs()
		for _, a := range addrs {
			if prefix, err := netip.ParsePrefix(a.String()); err == nil && !yield(prefix.Addr()) {
				return
			}
		}
	}
}

// sourceAddress returns the address from which this machine would send to another,
// or false if it has no route there. It sends nothing.
func sourceAddress(to netip.AddrPort) (netip.Addr, bool) {
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(to))
	if err != nil {
		return netip.Addr{}, false
	}
	defer conn.Close()
	return conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap(), true
}
