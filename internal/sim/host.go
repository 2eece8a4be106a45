package sim

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/michord/michord/internal/env"
	"github.com/michord/michord/internal/sim/memnet"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/node"
)

// Host is one machine. It keeps its disk from one run of its node to the next.
type Host struct {
	// Index is the host's position in World.Hosts.
	Index int
	// Config is what the next Start uses.
	Config node.Config

	world *World
	// skew is how far the wall clock is ahead, in nanoseconds.
	skew atomic.Int64

	// These belong to the one goroutine that controls the host.
	key ed25519.PrivateKey
	// keyCount is the number of keys that the host has had.
	keyCount int
	// free is the free space that its drives report.
	free  int64
	drive *drive

	mu sync.Mutex // guards the rest
	// address is the host's number in the network.
	address int
	node    *node.Node
	// resumed is non-nil while the host is paused, and is closed to end the pause.
	resumed chan struct{}
	failure error
}

// Node returns the host's node, or nil while the host is down.
func (h *Host) Node() *node.Node {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.node
}

// Addr returns the host's address, or the one that it will have at its next start.
func (h *Host) Addr() string {
	h.mu.Lock()
	defer h.mu.Unlock()
	return memnet.Addr(h.address)
}

// Start starts the host's node. Unless Config.Join is set, every host but the very first joins
// through a few hosts that are up.
func (h *Host) Start(ctx context.Context) (err error) {
	const seeds = 3
	cfg := h.Config
	if up := h.world.Up(); cfg.Join == nil {
		for _, i := range rand.Perm(len(up))[:min(len(up), seeds)] {
			cfg.Join = append(cfg.Join, up[i].Addr())
		}
	}
	if cfg.Join == nil && (h.Index > 0 || h.keyCount > 1) {
		cfg.Join = []string{memnet.Addr(0)} // even with no host up, it must not create a second ring
	}
	if h.drive, err = newDrive(cfg.DataDir, h.world.options.DiskLatency, h.free); err != nil {
		return err
	}
	if cfg.Advertise == "" {
		cfg.Advertise = h.Addr()
	}
	n, err := node.Start(env.With(ctx, env.Env{
		Transport: func(id wire.ID) wire.Transport { return h.world.net.Transport(h.address, id) },
		Key:       h.key, Wall: h.wall, Disk: h.drive.limitedTo(h.world.options.DiskSize), Design: h.world.options.Design,
	}), cfg)
	if err != nil {
		return fmt.Errorf("start %s: %w", cfg.Name, err)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.node = n
	return nil
}

// wall is the node's wall clock. It blocks while the host is paused, which is how a pause
// stops the node: its goroutines read the clock at every tick, and before they rely on a
// lease.
func (h *Host) wall() time.Time {
	h.mu.Lock()
	resumed := h.resumed
	h.mu.Unlock()
	if resumed != nil {
		<-resumed
	}
	return time.Now().Add(time.Duration(h.skew.Load()))
}

// markDown marks the host as down, and returns its node, or nil if it had none. It first
// records any failure of that node.
func (h *Host) markDown() *node.Node {
	_ = h.Failure()
	h.mu.Lock()
	defer h.mu.Unlock()
	n := h.node
	h.node = nil
	return n
}

// Failure returns the first fatal error that a node on this host has reported, or nil.
func (h *Host) Failure() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.node != nil && h.failure == nil {
		select {
		case err := <-h.node.Failed():
			h.failure = fmt.Errorf("%s failed: %w", h.Config.Name, err)
		default:
		}
	}
	return h.failure
}

// ClearFailure returns the host's failure and clears it, for a test that caused it on purpose.
func (h *Host) ClearFailure() error {
	err := h.Failure()
	h.mu.Lock()
	defer h.mu.Unlock()
	h.failure = nil
	return err
}

// Stop shuts the node down cleanly, as SIGTERM does.
func (h *Host) Stop() error {
	h.Resume()
	if n := h.markDown(); n != nil {
		h.drive.setHung(false)
		return n.Close()
	}
	return nil
}

// Crash cuts the power: peers are told nothing, and what was not flushed is lost.
func (h *Host) Crash() error {
	n := h.markDown()
	if n == nil {
		return nil
	}
	h.world.net.Crash(h.address)
	h.drive.cutPower()
	h.drive.setHung(false)
	h.Resume()
	_ = n.Close() // with the power off, it can only fail to write
	return h.drive.loseUnflushed()
}

// Pause freezes the node, as SIGSTOP does. Its clocks keep running.
func (h *Host) Pause() { h.setPaused(true) }

// Resume ends a pause, if there is one.
func (h *Host) Resume() { h.setPaused(false) }

func (h *Host) setPaused(paused bool) {
	w := h.world
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.paused[h.Index] == paused {
		return
	}
	w.paused[h.Index] = paused
	w.updateBlocked()
	h.mu.Lock()
	defer h.mu.Unlock()
	if paused {
		h.resumed = make(chan struct{})
	} else {
		close(h.resumed)
		h.resumed = nil
	}
}

// Skew sets how far the host's wall clock is ahead.
func (h *Host) Skew(d time.Duration) { h.skew.Store(int64(d)) }

// SetFree sets the free space that the host's disk reports. If that is negative, every write
// to the disk fails too.
func (h *Host) SetFree(bytes int64) {
	h.free = bytes
	if h.drive != nil {
		h.drive.setFree(bytes)
	}
}

// HangDisk makes every flush on a running host block, until it is called with false or the
// host goes down.
func (h *Host) HangDisk(hung bool) { h.drive.setHung(hung) }

// LimitUplink limits the host's uplink to so many bytes a second, until it is called with zero
// or the host moves.
func (h *Host) LimitUplink(bytes int64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.world.net.SetUplink(h.address, bytes)
}

// Move gives a host that is down a new address.
func (h *Host) Move() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.address += addressStride
}

// Wipe empties the disk of a host that is down. Its next node has a new identifier.
func (h *Host) Wipe() error {
	h.newKey()
	return os.RemoveAll(h.Config.DataDir)
}

func (h *Host) backupDir() string { return h.Config.DataDir + ".backup" }

// Backup copies the disk of a host that is down.
func (h *Host) Backup() error {
	return errors.Join(os.RemoveAll(h.backupDir()), os.CopyFS(h.backupDir(), os.DirFS(h.Config.DataDir)))
}

// Restore replaces the disk of a host that is down with its last backup.
func (h *Host) Restore() error {
	return errors.Join(os.RemoveAll(h.Config.DataDir), os.CopyFS(h.Config.DataDir, os.DirFS(h.backupDir())))
}

// Successors returns hosts in ring order, starting with the successor of id.
func Successors(hosts []*Host, id wire.ID) []*Host {
	hosts = slices.Clone(hosts)
	compare := func(h *Host, id wire.ID) int { own := h.ID(); return slices.Compare(own[:], id[:]) }
	slices.SortFunc(hosts, func(a, b *Host) int { return compare(a, b.ID()) })
	first, _ := slices.BinarySearchFunc(hosts, id, compare)
	return slices.Concat(hosts[first:], hosts[:first])
}
