package node_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/sim/noise"
	"github.com/michord/michord/internal/sim/simtest"
	"github.com/michord/michord/internal/tasks"
)

const (
	mib = 1 << 20
	// smallBody is kept in the database.
	smallBody = 30_000
	// emptyNode is more than a node with no objects takes: its ballast, journals and database.
	emptyNode = 6 * mib
)

// smallDisks returns the size of a disk that a test fills.
func smallDisks() int64 {
	if os.Getenv("MICHORD_TEST_LARGE") != "" {
		return 100 * mib
	}
	return 16 * mib
}

// putUntilFull returns the keys of the objects that a ring had room for.
func putUntilFull(r simtest.Ring, size int, opts michord.PutOptions) (keys []string) {
	r.T.Helper()
	body := noise.Bytes(size, 1)
	for full := false; !full; {
		batch := make([]string, max(mib/4/size, 1))
		for i := range batch {
			batch[i] = fmt.Sprint("object-", len(keys)+i)
		}
		for i, err := range tasks.Map(batch, 16, func(key string) error {
			_, err := r.Host(0).Node().Put(r.T.Context(), key, bytes.NewReader(body), opts)
			return err
		}) {
			if errors.Is(err, michord.ErrNoRoom) {
				full = true
			} else {
				r.Must(err)
				keys = append(keys, batch[i])
			}
		}
	}
	return keys
}

func deleteAll(r simtest.Ring, keys []string) {
	r.T.Helper()
	r.Must(errors.Join(tasks.Map(keys, 16, func(key string) error {
		return r.Host(0).Node().Delete(r.T.Context(), key, michord.DeleteOptions{})
	})...))
}

// wantRoomBack requires that the disks empty while the nodes run, and then take a large body.
func wantRoomBack(r simtest.Ring) {
	r.T.Helper()
	wantHeld(r, 0)
	r.Eventually(func() error {
		for _, h := range r.Up() {
			if used := h.DiskUsed(); used > emptyNode {
				return fmt.Errorf("%s holds nothing in %d bytes", h.Config.Name, used)
			}
		}
		return nil
	})
	r.Settle()
	time.Sleep(5 * time.Second) // the nodes learn of each other's room by their next heartbeats
	body := noise.Bytes(int(smallDisks()/4), 2)
	if p := r.Put(r.Any(), "large", body, michord.PutOptions{}); len(p.Holders) != len(r.Up()) {
		r.T.Errorf("a large body is held by %v", p.Holders)
	}
	r.Want(r.Any(), "large", body)
}

func TestRoomReturnsAfterAFullRingIsEmptied(t *testing.T) {
	simtest.Run(t, 3, sim.Options{DiskSize: smallDisks()}, func(r simtest.Ring) {
		keys := putUntilFull(r, smallBody, michord.PutOptions{})
		if int64(len(keys)*smallBody) < smallDisks()/3 {
			r.T.Errorf("the ring is full with %d objects", len(keys))
		}
		time.Sleep(time.Minute)
		deleteAll(r, keys)
		wantRoomBack(r)
	})
}

func TestDatabaseShrinksAfterObjectsExpire(t *testing.T) {
	simtest.Run(t, 1, sim.Options{}, func(r simtest.Ring) {
		count, body := int(smallDisks()/smallBody), noise.Bytes(smallBody, 1)
		for i := range count {
			r.Put(r.Any(), fmt.Sprint(i), body, michord.PutOptions{TTL: 2 * time.Minute})
		}
		time.Sleep(time.Minute)
		if used := r.Any().DiskUsed(); used < int64(count*smallBody) {
			r.T.Fatalf("%d objects take %d bytes", count, used)
		}
		time.Sleep(time.Minute)
		wantRoomBack(r)
	})
}

// Another program takes the margin, down to the last byte.
func TestNodeWithNoRoomAtAllFinishesItsDeletes(t *testing.T) {
	for name, c := range map[string]struct {
		size    int
		restart bool
	}{"small bodies": {smallBody, false}, "inline bodies, and a restart": {1000, true}} {
		t.Run(name, func(t *testing.T) {
			simtest.Run(t, 1, sim.Options{DiskSize: smallDisks()}, func(r simtest.Ring) {
				h, keys := r.Host(0), putUntilFull(r, c.size, michord.PutOptions{})
				time.Sleep(time.Minute)
				others := smallDisks() - h.DiskUsed()
				r.Must(os.WriteFile(filepath.Join(h.Config.DataDir, "another program's"), make([]byte, others), 0o600))
				if c.restart {
					r.Must(h.Crash())
					r.Must(h.Start(r.Soon()))
				}
				deleteAll(r, keys)
				wantHeld(r, 0)
				r.Eventually(func() error {
					if used := h.DiskUsed() - others; used > emptyNode {
						return fmt.Errorf("it holds nothing in %d bytes", used)
					}
					return nil
				})
			})
		})
	}
}
