package memnet

import (
	"io"
	"sync"
	"testing"
	"time"

	"github.com/michord/michord/internal/wire"
)

const (
	bandwidth = 1_000_000
	// tenth takes a tenth of a second to leave, and a twentieth more for its packets.
	tenth, tenthTakes = bandwidth / 10, 105 * time.Millisecond
)

func wantAbout(t *testing.T, what string, got, want time.Duration) {
	t.Helper()
	if (got - want).Abs() > want/50 {
		t.Errorf("%s took %v, want about %v", what, got, want)
	}
}

func TestUplinkIsCharged(t *testing.T) {
	linked(t, func(t *testing.T, n *Network, a, b *end, l wire.Link) {
		if n.Sent() < 2*handshakeBytes {
			t.Errorf("a handshake was charged %d bytes", n.Sent())
		}
		n.SetBandwidth(bandwidth)
		began, before := time.Now(), n.Sent()
		for _, from := range []wire.Link{l, l, l.(*link).remote} {
			check(t, from.Send(make([]byte, tenth)))
		}
		<-a.frames
		wantAbout(t, "a frame the other way", time.Since(began), tenthTakes+rtt/2)
		<-b.frames
		<-b.frames
		wantAbout(t, "the second frame", time.Since(began), 2*tenthTakes+rtt/2)
		if sent := n.Sent() - before; sent <= 3*tenth || sent > 3*tenth*106/100 {
			t.Errorf("three frames of %d bytes were charged %d", tenth, sent)
		}
	})
}

func TestOnePacketPassesAQueueForAnotherHost(t *testing.T) {
	linked(t, func(t *testing.T, n *Network, a, _ *end, l wire.Link) {
		c := serve(t, n, 2)
		other, err := a.Dial(t.Context(), Addr(2))
		check(t, err)
		n.SetBandwidth(bandwidth)
		began := time.Now()
		check(t, l.Send(make([]byte, tenth)))
		check(t, other.Send([]byte{1}))
		<-c.frames
		wantAbout(t, "one byte", time.Since(began), rtt/2)
	})
}

func TestStreamsShareAnUplink(t *testing.T) {
	const writes = 50
	linked(t, func(t *testing.T, n *Network, a, b *end, l wire.Link) {
		c := serve(t, n, 2)
		other, err := a.Dial(t.Context(), Addr(2))
		check(t, err)
		n.SetBandwidth(bandwidth)
		began := time.Now()
		var streams sync.WaitGroup
		for remote, via := range map[*end]wire.Link{b: l, c: other} {
			out, err := via.OpenPipe(t.Context())
			check(t, err)
			streams.Go(func() {
				defer out.Finish()
				for range writes {
					if _, err := out.Write(make([]byte, tenth)); err != nil {
						t.Error(err)
					}
				}
			})
			streams.Go(func() {
				if got, err := io.Copy(io.Discard, <-remote.pipes); err != nil || got != writes*tenth {
					t.Errorf("%d bytes came: %v", got, err)
				}
				wantAbout(t, "each of two streams", time.Since(began), 2*writes*tenthTakes)
			})
		}
		streams.Wait()
	})
}

func TestControlPassesBulk(t *testing.T) {
	linked(t, func(t *testing.T, n *Network, _, b *end, l wire.Link) {
		n.SetBandwidth(bandwidth)
		began, left := time.Now(), make(chan time.Duration, 1)
		check(t, l.SendBulk(make([]byte, 5*tenth), func() { left <- time.Since(began) }))
		check(t, l.Send(make([]byte, tenth)))
		if first := <-b.frames; len(first) != tenth {
			t.Fatalf("a frame of %d bytes came first", len(first))
		}
		wantAbout(t, "the control frame", time.Since(began), tenthTakes+rtt/2)
		wantAbout(t, "the bulk frame's leaving", <-left, 5*tenthTakes)
		<-b.frames
	})
}
