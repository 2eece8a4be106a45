package wan_test

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim/wan"
	"github.com/michord/michord/node"
)

// load is some clients that put bodies at node 0 as fast as they can, or get at
// node 1 the bodies that only node 0 holds.
type load struct {
	mbit, loss    float64 // of node 0's uplink, and of every link
	clients, size int
	gets          bool
	// always has it run without MICHORD_TEST_LARGE=1, for a shorter time.
	always bool
}

func (l load) String() string {
	return fmt.Sprintf("%vMbit,loss=%v,clients=%d,size=%d,gets=%v", l.mbit, l.loss, l.clients, l.size, l.gets)
}

func TestBusyLinkNeverLooksLikeADeadNode(t *testing.T) {
	large, duration := os.Getenv("MICHORD_TEST_LARGE") == "1", 15*time.Second
	if large {
		duration = time.Minute
	}
	for _, l := range []load{
		{mbit: 10},
		{mbit: 10, clients: 16, size: 60_000},
		{mbit: 10, clients: 64, size: 60_000, always: !testing.Short()},
		{mbit: 10, clients: 64, size: 70_000},
		{mbit: 1000, loss: 0.01, clients: 16, size: 60_000, always: true},
		{mbit: 1000, loss: 0.01, clients: 16, size: 70_000},
		{mbit: 1000, loss: 0.001, clients: 64, size: 60_000},
		{mbit: 1000, loss: 0.001, clients: 64, size: 70_000},
		// These bodies are inline, so they travel in the arcs' logs.
		{mbit: 10, clients: 256, size: 4000},
		{mbit: 1000, loss: 0.01, clients: 64, size: 4000},
		// These wait for longer than a stamp lasts, or than a silent holder is waited for.
		{mbit: 1000, loss: 0.01, clients: 200, size: 60_000},
		{mbit: 1000, loss: 0.01, clients: 200, size: 70_000},
		{mbit: 1000, loss: 0.01, clients: 64, size: 60_000, gets: true},
		{mbit: 1000, loss: 0.01, clients: 64, size: 200_000, gets: true},
	} {
		if large || l.always {
			t.Run(l.String(), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) { l.run(t, duration) })
			})
		}
	}
}

func startRing(t *testing.T, network *wan.Network, count int) (nodes []*node.Node) {
	for i := range count {
		network.SetUplink(i, 1000)
		cfg := node.Config{DataDir: t.TempDir(), Socket: network.Listen(i), Secret: "0123456789abcdef0123", Name: fmt.Sprint("n", i)}
		if i > 0 {
			cfg.Join = []string{wan.Addr(0).String()}
		}
		n, err := node.Start(t.Context(), cfg)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = n.Close() })
		nodes = append(nodes, n)
	}
	time.Sleep(40 * time.Second) // for the arcs to form
	return nodes
}

// outcomes counts how steps ended.
type outcomes struct {
	mu     sync.Mutex
	done   map[string]int
	failed map[string]int
}

func (o *outcomes) note(step string, err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if err == nil {
		o.done[step]++
	} else {
		o.failed[fmt.Sprintf("%s: %.60v", step, err)]++
	}
}

func (l load) run(t *testing.T, duration time.Duration) {
	t.Cleanup(func() { time.Sleep(time.Minute) }) // for QUIC to forget its connections
	network := wan.New(150*time.Millisecond, 1)
	nodes, body := startRing(t, network, 3), make([]byte, l.size)
	const keys = 12
	for i := range keys {
		if _, err := nodes[0].Put(t.Context(), fmt.Sprint(i), bytes.NewReader(body), michord.PutOptions{Where: "name=n0", Copies: 1}); err != nil {
			t.Fatal(err)
		}
	}
	network.SetUplink(0, l.mbit)
	network.SetLoss(l.loss)

	var clients sync.WaitGroup
	seen, end := outcomes{done: map[string]int{}, failed: map[string]int{}}, time.Now().Add(duration)
	repeat := func(step string, pause time.Duration, f func(turn int) error) {
		clients.Go(func() {
			for turn := 0; time.Now().Before(end); turn++ {
				seen.note(step, f(turn))
				time.Sleep(pause)
			}
		})
	}
	for i := range l.clients {
		if l.gets {
			repeat("get", time.Millisecond, func(int) error { return get(t, nodes[1], fmt.Sprint(i%keys)) })
		} else {
			repeat("put", time.Millisecond, func(turn int) error { return put(t, nodes[0], fmt.Sprint(i, "-", turn), body) })
		}
	}
	for i := range keys {
		repeat("stat", 500*time.Millisecond, func(int) error {
			_, err := nodes[1].Stat(t.Context(), fmt.Sprint(i), michord.StatOptions{})
			return err
		})
	}
	for _, n := range nodes {
		repeat("health", 250*time.Millisecond, func(int) error {
			if s := n.Stats(); s.LostNodes > 0 || s.LeaderlessArcs > 0 {
				return fmt.Errorf("%d nodes are lost and %d arcs have no leader", s.LostNodes, s.LeaderlessArcs)
			}
			return nil
		})
	}
	clients.Wait()
	if t.Logf("done: %v", seen.done); len(seen.failed) > 0 {
		t.Errorf("failed: %v", seen.failed)
	}
}

func put(t *testing.T, via *node.Node, key string, body []byte) error {
	p, err := via.Put(t.Context(), key, bytes.NewReader(body), michord.PutOptions{})
	if err == nil && !p.Inline && len(p.Holders) < p.Copies {
		return fmt.Errorf("it has %d copies of %d", len(p.Holders), p.Copies)
	}
	return err
}

func get(t *testing.T, via *node.Node, key string) error {
	obj, err := via.Get(t.Context(), key, michord.GetOptions{})
	if err != nil {
		return err
	}
	defer obj.Body.Close()
	_, err = io.Copy(io.Discard, obj.Body)
	return err
}
