package wire_test

import (
	"bytes"
	"net"
	"os"
	"sync"
	"time"
)

// packets is a network of datagrams in memory, which lets real QUIC run in
// virtual time.
type packets struct {
	mu      sync.Mutex
	sockets map[int]*socket // by port
	// filter says whether a datagram arrives, and how much later than others. It is
	// called with the lock held.
	filter func(to int, data []byte) (late time.Duration, arrives bool)
}

type datagram struct {
	from net.Addr
	data []byte
	due  time.Time
}

// socket has the methods of a PacketConn that QUIC uses.
type socket struct {
	net.PacketConn
	net     *packets
	addr    *net.UDPAddr
	in      chan datagram
	stopped chan struct{}
	stop    func()
	dead    bool
}

func (p *packets) listen(port int) *socket {
	s := &socket{net: p, addr: &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: port}, in: make(chan datagram, 4096), stopped: make(chan struct{})}
	s.stop = sync.OnceFunc(func() { close(s.stopped) })
	p.mu.Lock()
	defer p.mu.Unlock()
	p.sockets[port] = s
	return s
}

func (p *packets) kill(port int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.sockets[port].dead = true
	delete(p.sockets, port)
}

func (p *packets) setFilter(filter func(to int, data []byte) (time.Duration, bool)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.filter = filter
}

func (s *socket) WriteTo(b []byte, addr net.Addr) (int, error) {
	s.net.mu.Lock()
	defer s.net.mu.Unlock()
	to := s.net.sockets[addr.(*net.UDPAddr).Port]
	if to == nil || s.dead {
		return len(b), nil
	}
	d := datagram{s.addr, bytes.Clone(b), time.Now().Add(rtt / 2)}
	deliver := func() {
		select {
		case to.in <- d:
		default:
		}
	}
	if s.net.filter == nil {
		deliver()
	} else if late, arrives := s.net.filter(to.addr.Port, b); arrives && late > 0 {
		time.AfterFunc(late, deliver)
	} else if arrives {
		deliver()
	}
	return len(b), nil
}

func (s *socket) ReadFrom(b []byte) (int, net.Addr, error) {
	select {
	case d := <-s.in:
		time.Sleep(time.Until(d.due))
		return copy(b, d.data), d.from, nil
	case <-s.stopped:
		return 0, nil, os.ErrDeadlineExceeded
	}
}

// SetReadDeadline is how QUIC ends its reading.
func (s *socket) SetReadDeadline(time.Time) error { return s.Close() }

func (s *socket) Close() error             { s.stop(); return nil }
func (s *socket) LocalAddr() net.Addr      { return s.addr }
func (s *socket) SetReadBuffer(int) error  { return nil }
func (s *socket) SetWriteBuffer(int) error { return nil }
