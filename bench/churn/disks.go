package churn

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"time"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/sim"
)

// This file has the disk faults. Each one that loses data is injected into one node of a healthy
// ring, and so affects at most one member of each arc.

// fullDisk leaves a host no room for new objects or, half the time, for any write.
func (n *nemesis) fullDisk(rng *rand.Rand, lasts time.Duration) error {
	free := -rng.Int64N(2)
	return n.withHosts(rng, 1, func(h *sim.Host) error {
		h.SetFree(free)
		time.Sleep(lasts)
		h.SetFree(1 << 40)
		return nil
	})
}

func (n *nemesis) hungDisk(rng *rand.Rand, lasts time.Duration) error {
	return n.withHosts(rng, 1, func(h *sim.Host) error {
		h.HangDisk(true)
		time.Sleep(lasts)
		h.HangDisk(false)
		return nil
	})
}

// backupAge is the least age of a disk's backup when it is restored.
const backupAge = 15 * time.Second

// withBackup backs up a host's disk, and runs do once the backup is old and the ring is
// healthy.
func (n *nemesis) withBackup(rng *rand.Rand, do func(*sim.Host) error) error {
	return n.withHosts(rng, 1, func(h *sim.Host) error {
		if err := restartAfter(h, func() error { return errors.Join(h.Stop(), h.Backup()) }, 0); err != nil {
			return err
		}
		time.Sleep(backupAge)
		return errors.Join(n.awaitHealth(), do(h))
	})
}

func restore(h *sim.Host, down time.Duration) error {
	return restartAfter(h, func() error { return errors.Join(h.Crash(), h.Restore()) }, down)
}

// oldDisk restores a host's disk from a backup, so that it forgets its latest writes.
func (n *nemesis) oldDisk(rng *rand.Rand, lasts time.Duration) error {
	return n.withBackup(rng, func(h *sim.Host) error { return restore(h, lasts/4) })
}

// oldDiskDuringPause is oldDisk while another node is paused. The restored disk forgets writes
// that the paused node never had.
func (n *nemesis) oldDiskDuringPause(rng *rand.Rand, lasts time.Duration) error {
	return n.withBackup(rng, func(h *sim.Host) error {
		return n.withHosts(rng, 1, func(paused *sim.Host) error {
			paused.Pause()
			defer paused.Resume()
			time.Sleep(lasts)
			defer time.Sleep(lasts / 4)
			return restore(h, 0)
		})
	})
}

// flipRows flips bits in a database. It aims at the clients' keys and the values after them,
// since most of a small database is unused. A third of the time the node is running. Afterwards
// it asks for every write-once key, before the comparison of members could hide the damage.
func (n *nemesis) flipRows(rng *rand.Rand, lasts time.Duration) error {
	flipIn := []func(*rand.Rand, string) error{flipAroundKeys, flipAroundKeys, renameKeys}[rng.IntN(3)]
	flip := func(h *sim.Host) error { return flipIn(rng, h.Database()) }
	err := n.flipAndRestart(rng, lasts, flip)
	if err == nil {
		err = n.awaitHealth()
		n.clients.checkWrittenOnce()
	}
	return err
}

// flipAroundKeys flips bits in keys and in what follows them, in rows and in log entries alike.
func flipAroundKeys(rng *rand.Rand, path string) error {
	const flips, reach = 8, 96
	offsets, err := sim.Find(path, []byte([]string{registerPrefix, writeOncePrefix}[rng.IntN(2)]))
	for i := 0; i < flips && len(offsets) > 0 && err == nil; i++ {
		at := offsets[rng.IntN(len(offsets))] + rng.Int64N([]int64{12, reach}[rng.IntN(2)])
		err = sim.FlipBit(path, at, rng.IntN(8))
	}
	return err
}

// pointerRowKey matches the row of a write-once key's pointer.
var pointerRowKey = regexp.MustCompile("p" + writeOncePrefix + "[0-9]+")

// renameKeys flips the last bit of some keys. The rows are then still well formed, and nearly
// always still in order, so that only their checksums reveal the damage.
func renameKeys(rng *rand.Rand, path string) error {
	const flips = 4
	content, err := os.ReadFile(path)
	keys := pointerRowKey.FindAllIndex(content, -1)
	for i := 0; i < flips && len(keys) > 0 && err == nil; i++ {
		err = sim.FlipBit(path, int64(keys[rng.IntN(len(keys))][1]-1), 0)
	}
	return err
}

func (n *nemesis) flipAndRestart(rng *rand.Rand, lasts time.Duration, flip func(*sim.Host) error) error {
	if rng.IntN(3) > 0 {
		return n.damage(rng, lasts/4, func(h *sim.Host) error { return errors.Join(h.Stop(), ignoreMissing(flip(h))) })
	}
	// The check at restart finds any damage that no request has met, before another member is
	// damaged.
	return n.damage(rng, 0, func(h *sim.Host) error {
		err := ignoreMissing(flip(h))
		time.Sleep(lasts)
		return errors.Join(err, h.Crash())
	})
}

func (n *nemesis) damageDatabase(rng *rand.Rand, lasts time.Duration) error {
	return n.damage(rng, lasts/4, func(h *sim.Host) error {
		stop := []func() error{h.Stop, h.Crash}[rng.IntN(2)]
		return errors.Join(stop(), corrupt(rng, h.Database()))
	})
}

func (n *nemesis) damageJournal(rng *rand.Rand, lasts time.Duration) error {
	return n.damage(rng, lasts/4, func(h *sim.Host) error {
		err := h.Crash()
		for _, path := range h.Journals() {
			err = errors.Join(err, corrupt(rng, path))
		}
		return err
	})
}

// damageBodies corrupts some files of bodies while the node runs. Reads and the scrub have to
// find the damage, so a healthy ring may still have some. It therefore spares a body of which it
// has damaged a copy before, since no store survives damage to every copy.
func (n *nemesis) damageBodies(rng *rand.Rand, _ time.Duration) error {
	const most = 4
	return n.withHosts(rng, 1, func(h *sim.Host) error {
		err, paths := n.awaitHealth(), h.Bodies()
		paths = slices.DeleteFunc(paths, func(path string) bool { return n.damagedBodies[filepath.Base(path)] })
		if err == nil && len(paths) == 0 {
			return errNoTarget
		}
		for _, i := range rng.Perm(len(paths))[:min(len(paths), most)] {
			err, n.damagedBodies[filepath.Base(paths[i])] = errors.Join(err, corrupt(rng, paths[i])), true
		}
		return err
	})
}

// corrupt flips a few bits of a file, or zeroes a page. It aims at bytes that are not zero,
// which are likely to be in use.
func corrupt(rng *rand.Rand, path string) error {
	const flips, tries = 3, 1000
	content, err := os.ReadFile(path)
	if len(content) == 0 {
		return ignoreMissing(err)
	}
	pick := func() (offset int64) {
		for range tries {
			if offset = rng.Int64N(int64(len(content))); content[offset] != 0 {
				break
			}
		}
		return offset
	}
	if rng.IntN(2) == 0 {
		return ignoreMissing(sim.ZeroPage(path, pick()))
	}
	for range flips {
		err = errors.Join(err, ignoreMissing(sim.FlipBit(path, pick(), rng.IntN(8))))
	}
	return err
}

// ignoreMissing drops the error from damaging a file that has just been deleted or shortened.
func ignoreMissing(err error) error {
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// damage runs inflict, which must leave the host down, and restarts the host later. If the
// node refuses to run on the damaged disk, damage gives it an empty one, as the refusal tells
// an operator to.
func (n *nemesis) damage(rng *rand.Rand, down time.Duration, inflict func(*sim.Host) error) error {
	return n.withHosts(rng, 1, func(h *sim.Host) error {
		if err := errors.Join(n.awaitHealth(), inflict(h)); err != nil {
			return err
		}
		time.Sleep(down)
		err := h.ClearFailure()
		if err == nil {
			err = h.Start(context.Background())
		}
		if !errors.Is(err, disk.ErrDamaged) {
			return err
		}
		n.log.Info("it is given an empty disk", "host", h.Config.Name, "err", err)
		n.mu.Lock()
		n.replaced++
		n.mu.Unlock()
		return restartAfter(h, h.Wipe, 0)
	})
}
