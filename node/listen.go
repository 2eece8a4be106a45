package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"syscall"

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
	if socket = n.cfg.Socket; n.machine.Transport != nil {
		return nil, n.cfg.Advertise, nil
	}
	if socket == nil {
		addr := cmp.Or(n.cfg.Listen, DefaultListen)
		if _, _, err := net.SplitHostPort(addr); err != nil {
			return nil, "", michord.ErrInvalid.Errorf("the address to listen on, %.80q, is not [HOST]:PORT, as in :7400", addr)
		}
		if socket, err = new(net.ListenConfig).ListenPacket(ctx, "udp", addr); errors.Is(err, syscall.EADDRINUSE) {
			return nil, "", fmt.Errorf("the UDP address %s is in use: stop what has it, or choose another with --listen", addr)
		} else if err != nil {
			return nil, "", err
		}
		n.onStop(func() { _ = socket.Close() }) // the transport has, if it came to that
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
		to, err := wire.Resolve(ctx, seed)
		if err != nil || to.Addr().IsLoopback() {
			continue
		}
		if conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(to)); err == nil {
			defer conn.Close()
			return conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap()
		}
	}
	best := netip.AddrFrom4([4]byte{127, 0, 0, 1})
	interfaces, _ := net.Interfaces() // without them, loopback will have to do
	for _, i := range interfaces {
		addrs, _ := i.Addrs()
		for _, a := range addrs {
			prefix, err := netip.ParsePrefix(a.String())
			ip := prefix.Addr()
			if err == nil && i.Flags&net.FlagRunning != 0 && ip.IsGlobalUnicast() && (best.IsLoopback() || ip.Is4() && !best.Is4()) {
				best = ip
			}
		}
	}
	return best
}
