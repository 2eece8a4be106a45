package wan

import (
	"net"
	"os"
	"sync"
	"time"
)

type datagram struct {
	data []byte
	from net.Addr
	to   *socket
	due  time.Time
}

// socket is a host's net.PacketConn.
type socket struct {
	network *Network
	host    int
	addr    *net.UDPAddr
	in, out chan datagram
	// idleAt is when everything that it has sent will have left the uplink. The network's lock
	// guards it.
	idleAt time.Time

	delivering sync.WaitGroup
	closing    sync.Once
	closed     chan struct{}

	mu            sync.Mutex // guards the rest
	deadline      time.Time
	deadlineMoved chan struct{} // closed when deadline changes
}

// deliverLoop delivers what the host has sent, in order, until the socket closes.
func (s *socket) deliverLoop() {
	for {
		select {
		case d := <-s.out:
			time.Sleep(time.Until(d.due))
			select {
			case d.to.in <- d:
			default:
			}
		case <-s.closed:
			return
		}
	}
}

func (s *socket) WriteTo(b []byte, addr net.Addr) (int, error) {
	select {
	case <-s.closed:
		return 0, net.ErrClosed
	default:
	}
	if to, ok := addr.(*net.UDPAddr); ok {
		s.network.send(s, to.AddrPort(), b)
	}
	return len(b), nil
}

func (s *socket) ReadFrom(b []byte) (int, net.Addr, error) {
	for {
		s.mu.Lock()
		deadline, moved := s.deadline, s.deadlineMoved
		s.mu.Unlock()
		var expired <-chan time.Time
		if !deadline.IsZero() {
			expired = time.After(time.Until(deadline))
		}
		select {
		case d := <-s.in:
			return copy(b, d.data), d.from, nil
		case <-s.closed:
			return 0, nil, net.ErrClosed
		case <-expired:
			return 0, nil, os.ErrDeadlineExceeded
		case <-moved:
		}
	}
}

func (s *socket) SetReadDeadline(t time.Time) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	close(s.deadlineMoved)
	s.deadline, s.deadlineMoved = t, make(chan struct{})
	return nil
}

func (s *socket) Close() error {
	s.closing.Do(func() { close(s.closed) })
	s.delivering.Wait()
	return nil
}

func (s *socket) LocalAddr() net.Addr           { return s.addr }
func (s *socket) SetDeadline(t time.Time) error { return s.SetReadDeadline(t) }

// SetWriteDeadline does nothing, since a write never waits.
func (s *socket) SetWriteDeadline(time.Time) error { return nil }

// SetReadBuffer and SetWriteBuffer keep quic-go from warning that it cannot call them.
func (s *socket) SetReadBuffer(int) error  { return nil }
func (s *socket) SetWriteBuffer(int) error { return nil }
