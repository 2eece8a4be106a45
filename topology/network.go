package topology

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/michord/michord"
)

const (
	maxDatagramBytes = 65507 // of UDP over IPv4
	// Packets that fall due together leave in a burst, which the receiver must hold.
	socketBufferBytes = 4 << 20
)

// Network delays real UDP packets between loopback sockets by a matrix. It is
// safe for concurrent use, and needs no closing apart from its sockets.
type Network struct {
	matrix *Matrix

	mu    sync.RWMutex
	nodes map[netip.AddrPort]int // of the open sockets
}

// NewNetwork returns a network of m's nodes, none of which is listening yet.
func NewNetwork(m *Matrix) *Network {
	return &Network{matrix: m, nodes: map[netip.AddrPort]int{}}
}

// Listen opens a socket for node i on a free port of 127.0.0.1. A node may have
// several, at once or in turn. The result suits the Socket of package node's Config.
//
// A packet to a socket of node j leaves after RTT(i, j)/2, and in the order
// written. A packet to any other loopback address leaves at once, and one to
// anywhere else is an error. With 32 MiB waiting, further packets are silently
// dropped. Close sends whatever still waits.
func (n *Network) Listen(i int) (net.PacketConn, error) {
	if i < 0 || i >= n.matrix.Len() {
		return nil, michord.ErrInvalid.Errorf("there is no node %d in a topology of %d, numbered from 0", i, n.matrix.Len())
	}
	socket, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return nil, fmt.Errorf("opening a socket for %s: %w", n.matrix.Name(i), err)
	}
	// A smaller buffer only loses more packets in a burst.
	_ = socket.SetReadBuffer(socketBufferBytes)

	c := &conn{network: n, node: i, socket: socket, addr: canonicalAddr(socket.LocalAddr().(*net.UDPAddr))}
	c.line = newDelayLine(maxQueuedBytes, func(data []byte, to netip.AddrPort) {
		// The write has already returned, so a failure here counts as a lost packet.
		_, _ = socket.WriteToUDPAddrPort(data, to)
	})
	n.mu.Lock()
	defer n.mu.Unlock()
	n.nodes[c.addr] = i
	return c, nil
}

func (n *Network) oneWay(from int, to netip.AddrPort) time.Duration {
	n.mu.RLock()
	defer n.mu.RUnlock()
	if node, ok := n.nodes[to]; ok {
		return n.matrix.RTT(from, node) / 2
	}
	return 0
}

func (n *Network) forget(addr netip.AddrPort) {
	n.mu.Lock()
	defer n.mu.Unlock()
	delete(n.nodes, addr)
}

// canonicalAddr returns the same key for the 4-byte and 16-byte forms of an IPv4 address.
func canonicalAddr(a *net.UDPAddr) netip.AddrPort {
	ap := a.AddrPort()
	return netip.AddrPortFrom(ap.Addr().Unmap(), ap.Port())
}

// conn is a socket whose writes pass through a delay line.
//
// It must not embed the socket: given WriteMsgUDP, quic-go would never call
// WriteTo. It lacks SyscallConn too, through which quic-go would read back the
// size of the buffers, and warn of a kernel's ordinary limit.
type conn struct {
	network *Network
	node    int
	addr    netip.AddrPort
	socket  *net.UDPConn
	line    *delayLine
	closed  atomic.Bool
	// writeDeadline is kept off the socket, where it would also stop the
	// packets that were written in time.
	writeDeadline atomic.Pointer[time.Time]
}

func (c *conn) WriteTo(p []byte, addr net.Addr) (int, error) {
	to, err := c.checkWrite(p, addr)
	if err != nil {
		return 0, &net.OpError{Op: "write", Net: "udp", Source: c.LocalAddr(), Addr: addr, Err: err}
	}
	delay := c.network.oneWay(c.node, to)
	if delay == 0 {
		return c.socket.WriteToUDPAddrPort(p, to)
	}
	c.line.add(p, to, delay)
	return len(p), nil
}

// checkWrite returns the errors that the socket would, which must be reported now because the
// real write is delayed.
func (c *conn) checkWrite(p []byte, addr net.Addr) (netip.AddrPort, error) {
	udp, _ := addr.(*net.UDPAddr)
	switch deadline := c.writeDeadline.Load(); {
	case c.closed.Load():
		return netip.AddrPort{}, net.ErrClosed
	case deadline != nil && !deadline.IsZero() && time.Until(*deadline) <= 0:
		return netip.AddrPort{}, os.ErrDeadlineExceeded
	case udp == nil || !udp.IP.IsLoopback():
		return netip.AddrPort{}, errors.New("a simulated network reaches only UDP addresses on loopback")
	case len(p) > maxDatagramBytes:
		return netip.AddrPort{}, fmt.Errorf("the packet is %d bytes long: the limit is %d", len(p), maxDatagramBytes)
	}
	return canonicalAddr(udp), nil
}

func (c *conn) Close() error {
	// Once the port is free another socket may take it, so forget it first, and only once.
	if !c.closed.Swap(true) {
		c.network.forget(c.addr)
	}
	c.line.close()
	return c.socket.Close()
}

func (c *conn) SetWriteDeadline(t time.Time) error {
	c.writeDeadline.Store(&t)
	return nil
}

func (c *conn) SetDeadline(t time.Time) error {
	c.writeDeadline.Store(&t)
	return c.socket.SetReadDeadline(t)
}

func (c *conn) ReadFrom(p []byte) (int, net.Addr, error) { return c.socket.ReadFrom(p) }
func (c *conn) LocalAddr() net.Addr                      { return c.socket.LocalAddr() }
func (c *conn) SetReadDeadline(t time.Time) error        { return c.socket.SetReadDeadline(t) }
func (c *conn) SetReadBuffer(bytes int) error            { return c.socket.SetReadBuffer(bytes) }
func (c *conn) SetWriteBuffer(bytes int) error           { return c.socket.SetWriteBuffer(bytes) }
