package wire_test

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim/memnet"
	"github.com/michord/michord/internal/wire"
)

// A bubble fails by itself if a goroutine outlives it. This covers the rest.
func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const rtt = 10 * time.Millisecond

var ourRing = wire.RingID{1}

type none = struct{}

// Every node serves these.
var (
	echoCall = wire.Call[[]byte, []byte]{Name: "echo"}
	whoCall  = wire.Call[none, wire.ID]{Name: "who", AnyRing: true}
	// failCall fails with an error of that kind.
	failCall = wire.Call[michord.Kind, none]{Name: "fail"}
	// waitCall and waitTransfer return once their node is released.
	waitCall     = wire.Call[[]byte, none]{Name: "wait"}
	waitTransfer = wire.Transfer[none]{Name: "wait.stream"}
	// zerosCall returns so many bytes.
	zerosCall   = wire.Call[int, []byte]{Name: "zeros"}
	countNotice = wire.Notice[int]{Name: "count"}
	// echoTransfer returns each block up to an empty one.
	echoTransfer = wire.Transfer[none]{Name: "echo.stream"}
	failTransfer = wire.Transfer[michord.Kind]{Name: "fail.stream"}
	// floodTransfer writes until that fails.
	floodTransfer = wire.Transfer[none]{Name: "flood.stream"}
)

type node struct {
	*wire.Endpoint
	peer    wire.Peer
	release func()
	// ran counts the echo calls served, and waiting the handlers that wait now.
	ran, waiting atomic.Int64
	counted      chan int
}

func keyOf(name string) ed25519.PrivateKey {
	seed := sha256.Sum256([]byte(name))
	return ed25519.NewKeyFromSeed(seed[:])
}

func idOf(name string) wire.ID { return wire.IDOf(keyOf(name).Public().(ed25519.PublicKey)) }

func failure(kind michord.Kind) error {
	if kind == "" {
		return fmt.Errorf("as asked: %w", wire.ErrUnsent)
	}
	return kind.Errorf("as asked")
}

func startNode(t *testing.T, name, addr string, transport wire.Transport, extra ...func(*wire.Endpoint)) *node {
	t.Helper()
	e := wire.NewEndpoint(idOf(name), transport)
	released := make(chan none)
	n := &node{Endpoint: e, peer: wire.Peer{ID: e.Self(), Addr: addr}, counted: make(chan int, 4096)}
	n.release = sync.OnceFunc(func() { close(released) })
	wait := func(ctx context.Context) error {
		n.waiting.Add(1)
		defer n.waiting.Add(-1)
		select {
		case <-released:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	echoCall.Handle(e, func(_ context.Context, _ wire.ID, b []byte) ([]byte, error) { n.ran.Add(1); return b, nil })
	whoCall.Handle(e, func(_ context.Context, from wire.ID, _ none) (wire.ID, error) { return from, nil })
	failCall.Handle(e, func(_ context.Context, _ wire.ID, kind michord.Kind) (none, error) { return none{}, failure(kind) })
	waitCall.Handle(e, func(ctx context.Context, _ wire.ID, _ []byte) (none, error) { return none{}, wait(ctx) })
	zerosCall.Handle(e, func(_ context.Context, _ wire.ID, size int) ([]byte, error) { return make([]byte, size), nil })
	countNotice.Handle(e, func(_ wire.ID, i int) { n.counted <- i })
	waitTransfer.Handle(e, func(ctx context.Context, _ wire.ID, _ none, _ *wire.Stream) error { return wait(ctx) })
	failTransfer.Handle(e, func(_ context.Context, _ wire.ID, kind michord.Kind, _ *wire.Stream) error { return failure(kind) })
	echoTransfer.Handle(e, func(_ context.Context, _ wire.ID, _ none, s *wire.Stream) error {
		for {
			b, err := s.ReadBlock(nil)
			if err != nil || len(b) == 0 {
				return err
			}
			if err := s.WriteBlock(b); err != nil {
				return err
			}
		}
	})
	floodTransfer.Handle(e, func(_ context.Context, _ wire.ID, _ none, s *wire.Stream) (err error) {
		for block := make([]byte, 64<<10); err == nil; {
			err = s.WriteBlock(block)
		}
		return err
	})
	for _, register := range extra {
		register(e)
	}
	e.SetRing(ourRing)
	check(t, e.Start())
	t.Cleanup(func() { _ = e.Close() }) // the test may have closed it
	return n
}

// world is a network in virtual time. Its hosts are numbered from one.
type world struct {
	t       *testing.T
	memory  *memnet.Network // nil under QUIC
	packets *packets
}

func overQUIC(t *testing.T, test func(*testing.T, *world)) {
	synctest.Test(t, func(t *testing.T) { test(t, &world{t: t, packets: &packets{sockets: map[int]*socket{}}}) })
}

func inMemory(t *testing.T, test func(*testing.T, *world)) {
	synctest.Test(t, func(t *testing.T) {
		test(t, &world{t: t, memory: memnet.New(func(int, int) time.Duration { return rtt })})
	})
}

func onBoth(t *testing.T, test func(*testing.T, *world)) {
	t.Run("quic", func(t *testing.T) { overQUIC(t, test) })
	t.Run("memory", func(t *testing.T) { inMemory(t, test) })
}

func (w *world) addr(host int) string {
	if w.memory != nil {
		return memnet.Addr(host)
	}
	return fmt.Sprintf("127.0.0.1:%d", host)
}

func (w *world) transport(host int, name string) wire.Transport {
	if w.memory != nil {
		return w.memory.Transport(host, idOf(name))
	}
	transport, err := wire.NewMember(w.packets.listen(host), keyOf(name))
	check(w.t, err)
	return transport
}

func (w *world) start(host int, name string, extra ...func(*wire.Endpoint)) *node {
	return startNode(w.t, name, w.addr(host), w.transport(host, name), extra...)
}

func (w *world) pair() (a, b *node) { return w.start(1, "a"), w.start(2, "b") }

// kill makes a host drop all traffic, without telling its peers.
func (w *world) kill(host int) {
	if w.memory != nil {
		w.memory.Crash(host)
	} else {
		w.packets.kill(host)
	}
}

// waitForDelivery waits until everything that was sent has arrived.
func waitForDelivery() {
	time.Sleep(50 * rtt)
	synctest.Wait()
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (n *node) echo(ctx context.Context, to wire.Peer, text string) error {
	got, err := echoCall.Do(ctx, n.Endpoint, to, []byte(text))
	if err == nil && string(got) != text {
		err = fmt.Errorf("sent %.20q and got back %.20q", text, got)
	}
	return err
}

// echoBlocks sends blocks through a transfer, while it reads them back.
func (n *node) echoBlocks(ctx context.Context, to wire.Peer, count, size int) error {
	var writer sync.WaitGroup
	defer writer.Wait()
	s, err := echoTransfer.Open(ctx, n.Endpoint, to, none{})
	if err != nil {
		return err
	}
	defer s.Close()
	block := func(i int) []byte { return bytes.Repeat([]byte{byte(i)}, size) }
	writer.Go(func() {
		for i := range count {
			_ = s.WriteBlock(block(i)) // the read fails too
		}
		_ = s.WriteBlock(nil)
	})
	for i := range count {
		if got, err := s.ReadBlock(nil); err != nil {
			return err
		} else if !bytes.Equal(got, block(i)) {
			return fmt.Errorf("block %d came back wrong", i)
		}
	}
	if _, err := s.ReadBlock(nil); !errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("the end of the stream is not ErrUnexpectedEOF: %w", err)
	}
	return nil
}

// wait starts a waitCall, whose result comes on the channel.
func (n *node) wait(ctx context.Context, to wire.Peer, payload []byte) <-chan error {
	result := make(chan error, 1)
	go func() {
		_, err := waitCall.Do(ctx, n.Endpoint, to, payload)
		result <- err
	}()
	return result
}

func wantUnsent(t *testing.T, err error, words string) {
	t.Helper()
	if !errors.Is(err, wire.ErrUnsent) || !strings.Contains(err.Error(), words) {
		t.Fatalf("got %v, want an ErrUnsent that says %q", err, words)
	}
}

func wantMayHaveRun(t *testing.T, err error, words string) {
	t.Helper()
	if err == nil || errors.Is(err, wire.ErrUnsent) || michord.KindOf(err) != "" || !strings.Contains(err.Error(), words) {
		t.Fatalf("got %v, want an error that says %q, has no kind and is not ErrUnsent", err, words)
	}
}

// within fails if f takes more virtual time than limit.
func within(t *testing.T, limit time.Duration, f func()) {
	t.Helper()
	began := time.Now()
	if f(); time.Since(began) > limit {
		t.Fatalf("took %v, want at most %v", time.Since(began), limit)
	}
}
