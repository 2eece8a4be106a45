// Package sim runs the daemon's own nodes on simulated machines, in virtual time.
//
// The nodes and their databases are real. The network, the wall clock and the
// hardware under the files are not, so that they can be made to fail.
package sim

import (
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/env"
	"github.com/michord/michord/internal/sim/memnet"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/node"
)

// addressStride separates the addresses that one host has in turn.
const addressStride = 1 << 20

// Options describes a world.
type Options struct {
	// Dir takes the nodes' data directories.
	Dir string
	// Seed fixes the nodes' places on the ring.
	Seed uint64
	// RTT is between two hosts, by index.
	RTT func(a, b int) time.Duration
	// Bandwidth is each host's uplink, in bytes a second. Zero means no limit.
	Bandwidth int64
	// DiskLatency is how long each flush takes.
	DiskLatency time.Duration
	// DiskSize, unless it is zero, is what the files of each data directory may take in all.
	DiskSize int64
	// Design is how much of michord the nodes use.
	Design env.Design
	// Configure, if set, adjusts each new host's node.
	Configure func(index int, cfg *node.Config)
}

// World is a network and the hosts on it. It is safe for concurrent use, but
// each host is to be handled by one goroutine at a time.
type World struct {
	options Options
	net     *memnet.Network

	mu     sync.Mutex
	hosts  []*Host
	cut    func(from, to int) bool
	paused map[int]bool
}

// NewWorld returns a world with no hosts.
func NewWorld(options Options) *World {
	rtt := func(a, b int) time.Duration { return options.RTT(a%addressStride, b%addressStride) }
	net := memnet.New(rtt)
	net.SetBandwidth(options.Bandwidth)
	return &World{options: options, net: net, paused: map[int]bool{}}
}

// NewHost returns a host that has not started. The first will create a ring, and
// the others join it through any that are up.
func (w *World) NewHost() *Host {
	w.mu.Lock()
	defer w.mu.Unlock()
	index := len(w.hosts)
	h := &Host{world: w, Index: index, address: index, free: driveSize}
	h.Config = node.Config{DataDir: filepath.Join(w.options.Dir, fmt.Sprint(index)), Name: fmt.Sprint("n", index)}
	h.rekey()
	if w.options.Configure != nil {
		w.options.Configure(index, &h.Config)
	}
	w.hosts = append(w.hosts, h)
	return h
}

// rekey gives the host the key that it will take if its disk is empty.
func (h *Host) rekey() {
	h.keys++
	seed := sha256.Sum256(fmt.Append(nil, h.world.options.Seed, h.Index, h.keys))
	h.key = ed25519.NewKeyFromSeed(seed[:])
}

// ID is the host's place on the ring.
func (h *Host) ID() wire.ID { return wire.IDOf(h.key.Public().(ed25519.PublicKey)) }

// Grow starts count more hosts at once, and waits for the ring to be healthy.
func (w *World) Grow(ctx context.Context, count int) error {
	var hosts []*Host
	for range count {
		hosts = append(hosts, w.NewHost())
	}
	if hosts[0].Index == 0 {
		if err := hosts[0].Start(ctx); err != nil {
			return err
		}
		hosts = hosts[1:]
	}
	if err := errors.Join(tasks.Map(hosts, count, func(h *Host) error { return h.Start(ctx) })...); err != nil {
		return err
	}
	_, err := w.Healthy(ctx)
	return err
}

// Hosts returns every host that there has been, by index.
func (w *World) Hosts() []*Host {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.hosts)
}

// Up returns the hosts that are running, paused or not.
func (w *World) Up() []*Host {
	return slices.DeleteFunc(w.Hosts(), func(h *Host) bool { return h.Node() == nil })
}

// Named returns the host of that name, or nil.
func (w *World) Named(name string) *Host {
	for _, h := range w.Hosts() {
		if h.Config.Name == name {
			return h
		}
	}
	return nil
}

// Healthy waits until a running node says that the ring is healthy, with just
// the running nodes alive.
func (w *World) Healthy(ctx context.Context) (michord.Status, error) {
	var problems []string
	for turn := 0; ; turn++ {
		up := w.Up()
		if len(up) == 0 {
			return michord.Status{}, errors.New("no node is running")
		}
		if n := up[turn%len(up)].Node(); n != nil {
			if status, err := n.Status(ctx); err == nil {
				alive := slices.DeleteFunc(slices.Clone(status.Nodes), func(n michord.NodeStatus) bool { return !n.Alive })
				if problems = status.Problems; len(alive) != len(up) {
					problems = append(problems, fmt.Sprintf("%d of %d running nodes are in the ring", len(alive), len(up)))
				}
				if len(problems) == 0 {
					return status, nil
				}
			}
		}
		if !tasks.Sleep(ctx, 250*time.Millisecond+time.Duration(len(up))*5*time.Millisecond) {
			return michord.Status{}, fmt.Errorf("the ring is not healthy: %s", strings.Join(problems, "; "))
		}
	}
}

// Cut stops traffic in each direction for which cut is true of the hosts'
// indexes, until the next call. Nil cuts nothing.
func (w *World) Cut(cut func(from, to int) bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.cut = cut
	w.block()
}

// block is called with w.mu held.
func (w *World) block() {
	paused, cut := maps.Clone(w.paused), w.cut
	w.net.Block(func(from, to int) bool {
		a, b := from%addressStride, to%addressStride
		return paused[a] || paused[b] || cut != nil && cut(a, b)
	})
}

// Sent is the bytes that all hosts have sent so far.
func (w *World) Sent() int64 { return w.net.Sent() }

// Lose makes the network lose packets with this chance.
func (w *World) Lose(chance float64) { w.net.Lose(chance) }

// Close stops every host. Its error has any failure of a node that was not
// brought about on purpose.
func (w *World) Close() error {
	hosts := w.Hosts()
	return errors.Join(tasks.Map(hosts, len(hosts)+1, func(h *Host) error { return errors.Join(h.Stop(), h.Failure()) })...)
}
