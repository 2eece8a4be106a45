package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/michord/michord"
	"github.com/michord/michord/client"
	"github.com/michord/michord/internal/tasks"
)

func TestOneOfFiveIsKilled(t *testing.T) {
	loseOneOfFive(t, syscall.SIGKILL, func(m member) *process {
		m.want(-1)
		return m.restart()
	})
}

func TestOneOfFiveIsStopped(t *testing.T) {
	loseOneOfFive(t, syscall.SIGSTOP, func(m member) *process { return m.signal(syscall.SIGCONT) })
}

func loseOneOfFive(t *testing.T, sig syscall.Signal, revive func(member) *process) {
	count, repairAfter := 200, 3*time.Second
	if large {
		count, repairAfter = 10_000, 15*time.Second
	} else {
		t.Parallel()
	}
	members := startRing(t, 5, "--repair-after", repairAfter.String())
	victim, sh := members[0], members[1].client()
	w := newWorkload(sh)

	var keys []string
	for i := range count {
		keys = append(keys, fmt.Sprint("object/", i))
	}
	// To overwrite the objects would restore their copies, and to go through
	// all of them takes time of its own. So other keys time the failover.
	probes := keysInEveryArc(sh.status().Nodes)
	began := time.Now()
	w.each(slices.Concat(keys, probes), w.write("old"))
	t.Logf("%d objects were put in %v", count, since(began))
	held := objectsPerHolder(sh)[victim.name]
	if held == 0 {
		t.Fatalf("%s holds nothing, so its loss would test nothing", victim.name)
	}

	victim.signal(sig)
	began = time.Now()
	w.each(probes, w.read("old"), w.write("new"), w.read("new"))
	t.Logf("every arc was read and written %v after the signal", since(began))
	w.each(keys, w.read("old"))
	t.Logf("every object had been read %v after it", since(began))

	// A listing is costly, and would slow the repair that is being timed.
	sh.eventually("a healthy ring", func() bool {
		s := sh.status()
		return s.Healthy && !statusOf(s, victim.name).Alive
	})
	t.Logf("the %d copies of %s were restored %v after it, with --repair-after %v", held, victim.name, since(began), repairAfter)
	restored, copies := objectsPerHolder(sh), 0
	for name, pointers := range restored {
		sh.eventually(fmt.Sprintf("%s to hold the %d bodies that name it", name, pointers), func() bool {
			return statusOf(sh.status(), name).Objects >= int64(pointers)
		})
		copies += pointers
	}
	if want := michord.DefaultCopies * (count + len(probes)); copies != want || restored[victim.name] != 0 {
		t.Errorf("the copies are at %v, want %d in all and none at %s", restored, want, victim.name)
	}

	w.each(keys, w.write("new"))
	returned := newWorkload(revive(victim).client())
	returned.each(slices.Concat(keys, probes), returned.read("new"))
}

func since(began time.Time) time.Duration { return time.Since(began).Round(10 * time.Millisecond) }

func keysInEveryArc(nodes []michord.NodeStatus) (keys []string) {
	const perArc = 4
	found := map[string]int{}
	for i := 0; len(keys) < perArc*len(nodes); i++ {
		key := fmt.Sprint("probe/", i)
		if successor := successorsOf(key, nodes)[0]; found[successor] < perArc {
			found[successor]++
			keys = append(keys, key)
		}
	}
	return keys
}

// objectsPerHolder counts the pointers that name each holder.
func objectsPerHolder(sh shell) map[string]int {
	counts := map[string]int{}
	for _, p := range asJSON[michord.Page](sh, "ls").Objects {
		for _, holder := range p.Holders {
			counts[holder]++
		}
	}
	return counts
}

// workload calls a daemon through the Go client, since a process for each of
// many keys would be most of the time measured.
type workload struct {
	t *testing.T
	c *client.Client
}

type step func(ctx context.Context, key string) error

func newWorkload(sh shell) workload {
	c, err := client.New(client.Config{Nodes: []string{sh.node}})
	if err != nil {
		sh.Fatal(err)
	}
	sh.Cleanup(func() { c.Close() })
	return workload{sh.T, c}
}

func smallBody(key, version string) []byte {
	return fmt.Appendf(nil, "%-1024s", version+" "+key)
}

func (w workload) write(version string) step {
	return func(ctx context.Context, key string) error {
		body := smallBody(key, version)
		_, err := w.c.Put(ctx, key, bytes.NewReader(body), michord.PutOptions{Prefer: michord.PreferSuccessor, Size: int64(len(body))})
		return err
	}
}

func (w workload) read(version string) step {
	return func(ctx context.Context, key string) error {
		obj, err := w.c.Get(ctx, key, michord.GetOptions{})
		if err != nil {
			return err
		}
		defer obj.Body.Close()
		got, err := io.ReadAll(obj.Body)
		if err == nil && !bytes.Equal(got, smallBody(key, version)) {
			return fmt.Errorf("read %.30q, want the %s version", got, version)
		}
		return err
	}
}

// each takes every key through the steps. It repeats one only where the ring
// could not tell: a wrong answer, even once, fails the test.
func (w workload) each(keys []string, steps ...step) {
	w.t.Helper()
	ctx, cancel := context.WithTimeout(w.t.Context(), waitTimeout)
	defer cancel()
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(64)
	for _, key := range keys {
		group.Go(func() error {
			for _, do := range steps {
				err := do(ctx, key)
				for (errors.Is(err, michord.ErrUnavailable) || errors.Is(err, michord.ErrUncertain)) && tasks.Sleep(ctx, 50*time.Millisecond) {
					err = do(ctx, key)
				}
				if err != nil {
					return fmt.Errorf("%s: %w", key, err)
				}
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		w.t.Fatal(err)
	}
}
