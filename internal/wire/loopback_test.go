package wire_test

import (
	"context"
	"errors"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
)

// testTimeout is reached only by a test that has failed.
func testTimeout(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	return ctx
}

func listenLoopback(t *testing.T) *net.UDPConn {
	t.Helper()
	socket, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	check(t, err)
	t.Cleanup(func() { _ = socket.Close() })
	return socket
}

func startOn(t *testing.T, name string, socket net.PacketConn) *node {
	t.Helper()
	transport, err := wire.NewMember(socket, keyOf(name))
	check(t, err)
	return startNode(t, name, socket.LocalAddr().String(), transport)
}

// filtered is a socket that drops what it is told to. Closing it leaves the port bound.
type filtered struct {
	net.PacketConn
	drop func(size int) bool
}

func (f filtered) WriteTo(b []byte, to net.Addr) (int, error) {
	if f.drop(len(b)) {
		return len(b), nil
	}
	return f.PacketConn.WriteTo(b, to)
}

func (filtered) Close() error             { return nil }
func (filtered) SetReadBuffer(int) error  { return nil }
func (filtered) SetWriteBuffer(int) error { return nil }

func TestPathMTUOf1280(t *testing.T) {
	const headers = 40 + 8 // IPv6 and UDP
	tooLarge := func(size int) bool { return size > 1280-headers }
	a, b := startOn(t, "a", filtered{listenLoopback(t), tooLarge}), startOn(t, "b", filtered{listenLoopback(t), tooLarge})
	check(t, a.echo(testTimeout(t), b.peer, "hello"))
	check(t, a.echoBlocks(testTimeout(t), b.peer, 16, 64<<10))
}

// A stream that leaked on either side would keep its slot in the link's limit.
func TestCancelledTransfersLeakNoStreams(t *testing.T) {
	a, b := startOn(t, "a", listenLoopback(t)), startOn(t, "b", listenLoopback(t))
	ctx := testTimeout(t)
	var turn atomic.Int64
	check(t, errors.Join(tasks.Map(make([]none, 6*wire.MaxStreams), 32, func(none) error {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		s, err := echoTransfer.Open(ctx, a.Endpoint, b.peer, none{})
		if err != nil {
			return err
		}
		defer s.Close()
		way := turn.Add(1) % 4
		if way > 0 {
			err = s.WriteBlock(make([]byte, 2000))
		}
		if way > 1 && err == nil {
			_, err = s.ReadBlock(nil)
		}
		if way > 2 && err == nil {
			cancel()
			if _, err := s.ReadBlock(nil); !errors.Is(err, context.Canceled) {
				return errors.Join(errors.New("the read was not cancelled"), err)
			}
		}
		return err
	})...))

	for range wire.MaxStreams {
		s, err := echoTransfer.Open(ctx, a.Endpoint, b.peer, none{})
		check(t, err)
		defer s.Close()
	}
	if a.Links() != 1 {
		t.Errorf("there are %d links", a.Links())
	}
}

func TestKilledPeerIsReachedAgainOnTheSamePort(t *testing.T) {
	for _, dialler := range []string{"the survivor", "the killed"} {
		t.Run("dialled by "+dialler, func(t *testing.T) {
			var killed atomic.Bool
			ctx, port := testTimeout(t), listenLoopback(t)
			a, b := startOn(t, "a", listenLoopback(t)), startOn(t, "b", filtered{port, func(int) bool { return killed.Load() }})
			if dialler == "the killed" {
				check(t, b.echo(ctx, a.peer, ""))
			}
			check(t, a.echo(ctx, b.peer, ""))
			check(t, a.echo(ctx, b.peer, ""))
			killed.Store(true)
			check(t, b.Close())
			b = startOn(t, "b", port)

			// The first call may be lost with the old link. No timeout ended that.
			if err := a.echo(ctx, b.peer, ""); err != nil {
				wantMayHaveRun(t, err, "the peer has restarted")
				check(t, a.echo(ctx, b.peer, ""))
			}
		})
	}
}
