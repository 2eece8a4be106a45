// Package sim runs real nodes on simulated machines, in virtual time.
//
// The nodes, their databases and their files are real. The network (package memnet), the wall
// clock and the hardware under the files (drive.go) are simulated, so that they can be made to
// fail. A [World] is a set of machines, and a [Host] is one of them. Tests use both through
// package simtest, and the experiments of package bench through [Virtual].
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

// addressStride is added to a host's address each time it moves. So an address modulo
// addressStride is the host's index.
const addressStride = 1 << 20

// Options describes a world.
type Options struct {
	// Dir is the directory in which the nodes' data directories are made.
	Dir string
	// Seed determines the nodes' keys, and so their identifiers on the ring.
	Seed uint64
	// RTT returns the round-trip time between two hosts, given their indexes.
	RTT func(a, b int) time.Duration
	// Bandwidth is each host's uplink, in bytes a second. Zero means no limit.
	Bandwidth int64
	// DiskLatency is how long each flush takes.
	DiskLatency time.Duration
	// DiskSize limits the total size of the files in each data directory. Zero means no limit.
	DiskSize int64
	// Design replaces some parts of every node, for a benchmark's baseline.
	Design env.Design
	// Configure, if set, adjusts each new host's node.
	Configure func(index int, cfg *node.Config)
}

// World is a network and the hosts on it. It is safe for concurrent use, but only one
// goroutine at a time may control each host.
type World struct {
	options Options
	net     *memnet.Network

	mu     sync.Mutex // guards the rest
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

// NewHost adds a host, without starting it. The first host will create a ring, and the others
// will join it through any hosts that are up.
func (w *World) NewHost() *Host {
	w.mu.Lock()
	defer w.mu.Unlock()
	index := len(w.hosts)
	h := &Host{world: w, Index: index, address: index, free: driveSize}
	h.Config = node.Config{DataDir: filepath.Join(w.options.Dir, fmt.Sprint(index)), Name: fmt.Sprint("n", index)}
	h.newKey()
	if w.options.Configure != nil {
		w.options.Configure(index, &h.Config)
	}
	w.hosts = append(w.hosts, h)
	return h
}

// newKey chooses the private key that the host's node will take if its disk is empty.
func (h *Host) newKey() {
	h.keyCount++
	seed := sha256.Sum256(fmt.Append(nil, h.world.options.Seed, h.Index, h.keyCount))
	h.key = ed25519.NewKeyFromSeed(seed[:])
}

// ID returns the identifier of the host's node on the ring.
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

// Hosts returns all hosts, running or not, by index.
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

// Healthy waits until a running node reports that the ring is healthy, and that as many nodes
// are alive as are running.
func (w *World) Healthy(ctx context.Context) (michord.Status, error) {
	var problems []string
	for attempt := 0; ; attempt++ {
		up := w.Up()
		if len(up) == 0 {
			return michord.Status{}, errors.New("no node is running")
		}
		if n := up[attempt%len(up)].Node(); n != nil {
			if status, err := n.Status(ctx); err == nil {
				alive := slices.DeleteFunc(slices.Clone(status.Nodes), func(n michord.NodeStatus) bool { return !n.Alive })
				problems = status.Problems
				if len(alive) != len(up) {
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

// Cut partitions the network. Until the next call, it stops traffic in each direction for
// which cut is true of the two hosts' indexes. A nil cut heals the network.
func (w *World) Cut(cut func(from, to int) bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.cut = cut
	w.updateBlocked()
}

// updateBlocked has the network block the traffic of the cut and of the paused hosts. The
// caller holds w.mu.
func (w *World) updateBlocked() {
	paused, cut := maps.Clone(w.paused), w.cut
	w.net.Block(func(from, to int) bool {
		a, b := from%addressStride, to%addressStride
		return paused[a] || paused[b] || cut != nil && cut(a, b)
	})
}

// Sent returns the bytes that all hosts have sent so far.
func (w *World) Sent() int64 { return w.net.Sent() }

// SetLoss sets the probability that the network loses a packet, which is then retransmitted.
func (w *World) SetLoss(chance float64) { w.net.SetLoss(chance) }

// Close stops every host. Its error includes every failure of a node that has not been
// cleared.
func (w *World) Close() error {
	hosts := w.Hosts()
	return errors.Join(tasks.Map(hosts, len(hosts)+1, func(h *Host) error { return errors.Join(h.Stop(), h.Failure()) })...)
}
