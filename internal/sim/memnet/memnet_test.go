package memnet

import (
	"context"
	"errors"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/michord/michord/internal/wire"
)

// What both transports promise is tested in package wire. These are the delays
// and faults that only this one has.

const rtt = 20 * time.Millisecond

type end struct {
	wire.Transport
	frames chan []byte
	pipes  chan wire.Pipe
	down   chan struct{}
}

func (e *end) Frame(b []byte)   { e.frames <- b }
func (e *end) Pipe(p wire.Pipe) { e.pipes <- p }
func (e *end) Down()            { e.down <- struct{}{} }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func serve(t *testing.T, n *Network, i int) *end {
	e := &end{n.Transport(i, wire.ID{byte(i)}), make(chan []byte, 256), make(chan wire.Pipe, 1), make(chan struct{}, 8)}
	check(t, e.Serve(func(wire.Link) wire.Receiver { return e }))
	t.Cleanup(func() { check(t, e.Close()) })
	return e
}

// linked gives a test hosts 0 and 1, and a link that 0 dialled.
func linked(t *testing.T, test func(t *testing.T, n *Network, a, b *end, l wire.Link)) {
	synctest.Test(t, func(t *testing.T) {
		n := New(func(int, int) time.Duration { return rtt })
		a, b := serve(t, n, 0), serve(t, n, 1)
		began := time.Now()
		l, err := a.Dial(t.Context(), Addr(1))
		if check(t, err); time.Since(began) != rtt || l.RTT() != rtt || l.Peer() != (wire.ID{1}) {
			t.Fatalf("a link to %v with an RTT of %v took %v", l.Peer(), l.RTT(), time.Since(began))
		}
		test(t, n, a, b, l)
	})
}

func TestFrameTakesHalfARoundTrip(t *testing.T) {
	linked(t, func(t *testing.T, _ *Network, _, b *end, l wire.Link) {
		began := time.Now()
		check(t, l.Send([]byte{1}))
		if <-b.frames; time.Since(began) != rtt/2 {
			t.Errorf("it took %v", time.Since(began))
		}
	})
}

func TestAddressHasOneHost(t *testing.T) {
	linked(t, func(t *testing.T, n *Network, _, _ *end, _ wire.Link) {
		if n.Transport(1, wire.ID{9}).Serve(nil) == nil {
			t.Error("a second host took the address")
		}
	})
}

func TestBlockHoldsOneDirectionBack(t *testing.T) {
	linked(t, func(t *testing.T, n *Network, a, b *end, l wire.Link) {
		n.Block(func(from, _ int) bool { return from == 0 })
		check(t, errors.Join(l.Send([]byte{1}), l.Send([]byte{2}), l.(*link).remote.Send([]byte{3})))
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		if _, err := b.Dial(ctx, Addr(0)); err == nil || len(a.frames) != 1 || len(b.frames) != 0 {
			t.Fatalf("the dial gave %v; %d frames came back and %d went through", err, len(a.frames), len(b.frames))
		}
		n.Block(nil)
		if first, second := <-b.frames, <-b.frames; first[0] != 1 || second[0] != 2 {
			t.Errorf("got %v and %v", first, second)
		}
	})
}

func TestLossDelaysButKeepsOrder(t *testing.T) {
	linked(t, func(t *testing.T, n *Network, _, b *end, l wire.Link) {
		n.SetLoss(0.5)
		began := time.Now()
		for i := range byte(200) {
			check(t, l.Send([]byte{i}))
		}
		for i := range byte(200) {
			if got := <-b.frames; got[0] != i {
				t.Fatalf("frame %d came in place of %d", got[0], i)
			}
		}
		if time.Since(began) < rtt+minTimeout {
			t.Errorf("they took only %v", time.Since(began))
		}
	})
}

func TestCrashIsSilentUntilTheHostIsBack(t *testing.T) {
	linked(t, func(t *testing.T, n *Network, a, b *end, l wire.Link) {
		n.Crash(1)
		check(t, errors.Join(b.Close(), l.Send([]byte{1})))
		if time.Sleep(time.Hour); len(a.down) != 0 || len(b.frames) != 0 {
			t.Fatal("something passed to or from a crashed host")
		}
		serve(t, n, 1)
		check(t, l.Send([]byte{2}))
		if <-a.down; l.Send(nil) == nil {
			t.Error("the old link still takes frames")
		}
	})
}

func TestPipeHasAWindowAndTwoEndings(t *testing.T) {
	linked(t, func(t *testing.T, _ *Network, _, b *end, l wire.Link) {
		near, err := l.OpenPipe(t.Context())
		check(t, err)
		remote, wrote := <-b.pipes, make(chan error, 2)
		go func() {
			defer near.Finish()
			for range 2 {
				_, err := near.Write(make([]byte, window))
				wrote <- err
			}
		}()
		if time.Sleep(time.Minute); len(wrote) != 1 {
			t.Errorf("%d windows were written before any was read", len(wrote))
		}
		if n, err := io.Copy(io.Discard, remote); n != 2*window || err != nil {
			t.Errorf("read %d bytes, %v", n, err)
		}

		near, err = l.OpenPipe(t.Context())
		check(t, err)
		near.Abort()
		if _, err := io.ReadAll(<-b.pipes); err == nil {
			t.Error("an aborted pipe ended cleanly")
		}
	})
}
