package node_test

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/sim/noise"
	"github.com/michord/michord/internal/sim/simtest"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/node"
)

// diskUse is the bytes of a host's files: those of bodies, and the database's.
func diskUse(r simtest.Ring, h *sim.Host) (bodies, database int64) {
	r.Must(filepath.WalkDir(h.Config.DataDir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		info, err := entry.Info()
		switch {
		case err != nil:
		case filepath.Dir(path) == h.Config.DataDir:
			database += info.Size()
		default:
			bodies += info.Size()
		}
		return err
	}))
	return bodies, database
}

func TestNothingIsHeldOnceEverythingIsDeleted(t *testing.T) {
	simtest.Run(t, 5, sim.Options{}, func(r simtest.Ring) {
		fill(r, simtest.Scaled(40, 16))
		s := fill(r, simtest.Scaled(40, 16)) // overwrites
		r.Put(r.Any(), "brief", make([]byte, large), michord.PutOptions{TTL: time.Second})
		for key := range s {
			r.Must(r.Any().Node().Delete(r.T.Context(), key, michord.DeleteOptions{}))
		}
		time.Sleep(simtest.ReclaimAfter + 2*time.Second)
		if byName, total := r.Held(); total != 0 {
			r.T.Errorf("the nodes hold %v", byName)
		}
		for _, h := range r.Up() {
			if bodies, _ := diskUse(r, h); bodies != 0 {
				r.T.Errorf("%s has %d bytes of files", h.Config.Name, bodies)
			}
		}
	})
}

func TestRefOutlivesItsPointerByTheGracePeriod(t *testing.T) {
	simtest.Run(t, 4, sim.Options{}, func(r simtest.Ring) {
		body := noise.Bytes(large, 0)
		p := r.Put(r.Any(), "k", body, michord.PutOptions{})
		time.Sleep(2 * time.Minute)
		r.Must(r.Any().Node().Delete(r.T.Context(), "k", michord.DeleteOptions{}))
		time.Sleep(simtest.ReclaimAfter - time.Second)
		if got, err := simtest.Read(r.Any().Node().GetRef(r.T.Context(), p.Ref, michord.GetOptions{})); !bytes.Equal(got, body) {
			r.T.Errorf("within the grace period: %v", err)
		}
		time.Sleep(3 * time.Second)
		_, err := r.Any().Node().GetRef(r.T.Context(), p.Ref, michord.GetOptions{})
		r.WantKind(err, michord.ErrNotFound)
	})
}

func TestDeleteWhileAHolderIsDown(t *testing.T) {
	simtest.Run(t, 5, sim.Options{}, func(r simtest.Ring) {
		h := r.Successors("k")[0]
		r.Put(h, "k", make([]byte, large), michord.PutOptions{Prefer: michord.PreferSelf})
		r.Must(h.Stop())
		r.Must(r.Any().Node().Delete(r.T.Context(), "k", michord.DeleteOptions{}))
		time.Sleep(simtest.Scaled(5*time.Minute, 90*time.Second))
		r.Must(h.Start(r.Soon()))
		wantHeld(r, 0)
		r.Settle()
		for _, via := range r.Up() {
			_, err := via.Node().Stat(r.T.Context(), "k", michord.StatOptions{})
			r.WantKind(err, michord.ErrNotFound)
		}
		if bodies, _ := diskUse(r, h); bodies != 0 {
			r.T.Errorf("it still has %d bytes of files", bodies)
		}
	})
}

// stall starts a put whose copies reach a holder, and whose commit is held up in
// the network on its way to every member of the arc.
func stall(r simtest.Ring, body []byte) (publisher *sim.Host, result func() error) {
	order := r.Successors("k")
	publisher, holder := order[3], order[4]
	r.Put(publisher, "k", []byte("old"), michord.PutOptions{})
	r.Cut(func(from, to int) bool { return from == publisher.Index && to != holder.Index })
	n := publisher.Node()
	var err error
	var put sync.WaitGroup
	put.Go(func() {
		_, err = n.Put(r.T.Context(), "k", bytes.NewReader(body), michord.PutOptions{Where: "name=" + holder.Config.Name})
	})
	time.Sleep(200 * time.Millisecond)
	return publisher, func() error { put.Wait(); return err }
}

func TestCopiesOfAPublisherThatDiedAreReclaimed(t *testing.T) {
	simtest.Run(t, 5, sim.Options{}, func(r simtest.Ring) {
		publisher, result := stall(r, make([]byte, large))
		r.Must(publisher.Crash())
		r.WantKind(result(), michord.ErrUncertain)
		if _, total := r.Held(); total != 1 {
			r.T.Fatalf("the put left %d copies", total)
		}
		wantHeld(r, 0)
		r.Want(r.Any(), "k", []byte("old"))
	})
}

func TestBodyIsKeptWhileItsPutIsInFlight(t *testing.T) {
	eager := sim.Options{Configure: func(_ int, cfg *node.Config) { cfg.ReclaimAfter = time.Millisecond }}
	simtest.Run(t, 5, eager, func(r simtest.Ring) {
		body := noise.Bytes(held, 0)
		_, result := stall(r, body)
		time.Sleep(7 * time.Second) // more than the time between sweeps
		r.Cut(nil)
		r.Must(result())
		time.Sleep(simtest.Scaled(3*time.Minute, 90*time.Second))
		r.Want(r.Any(), "k", body)
	})
}

func TestNothingIsReclaimedWithoutAMajority(t *testing.T) {
	simtest.Run(t, 5, sim.Options{}, func(r simtest.Ring) {
		holder, body := r.Successors("k")[4], noise.Bytes(held, 0)
		r.Put(holder, "k", body, michord.PutOptions{Prefer: michord.PreferSelf, Copies: 1})
		isolate(r, holder)
		time.Sleep(simtest.Scaled(10*time.Minute, 150*time.Second))
		r.Cut(nil)
		r.Settle()
		r.Want(r.Any(holder), "k", body)
	})
}

func TestDiskUseFallsAfterChurnWithATimeToLive(t *testing.T) {
	simtest.Run(t, 1, sim.Options{}, func(r simtest.Ring) {
		keys := make([]string, simtest.Scaled(100, 30))
		var sizes []int64
		for round := range simtest.Scaled(18, 12) {
			for i := range keys {
				keys[i] = fmt.Sprint(round, "/", i)
			}
			r.Must(errors.Join(tasks.Map(keys, 8, func(key string) error {
				size := []int{100, 40_000, large}[int(key[len(key)-1])%3]
				_, err := r.Any().Node().Put(r.T.Context(), key, bytes.NewReader(make([]byte, size)), michord.PutOptions{TTL: time.Minute})
				return err
			})...))
			wantHeld(r, 0)
			bodies, database := diskUse(r, r.Any())
			if sizes = append(sizes, database); bodies != 0 {
				r.T.Fatalf("%d bytes of files are left", bodies)
			}
		}
		// The database and its journals keep the blocks that they have freed, and use them again.
		if slices.Max(sizes[6:]) > slices.Max(sizes[:6])*3/2 {
			r.T.Errorf("the database went on growing: %v", sizes)
		}
	})
}

func TestStatusNamesAFileThatCannotBeReclaimed(t *testing.T) {
	simtest.Run(t, 1, sim.Options{}, func(r simtest.Ring) {
		path := filepath.Join(r.Host(0).Config.DataDir, "bodies", "ab", strings.Repeat("ab", 16))
		r.Must(errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte("a body with no header"), 0o600)))
		named := func() bool { return strings.Contains(strings.Join(r.Settle().Warnings, "\n"), path) }
		if time.Sleep(time.Minute); !named() {
			r.T.Errorf("the warnings are %q", status(r).Warnings)
		}
		if r.Must(os.Remove(path)); named() {
			r.T.Error("it is still named once it is deleted")
		}
	})
}
