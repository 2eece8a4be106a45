package node_test

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/sim/noise"
	"github.com/michord/michord/internal/sim/simtest"
	"github.com/michord/michord/node"
)

// held is a size that is not inline, and large one that is a file.
const held, large = 5000, 200_000

// storedObjects is what a test has stored, by key.
type storedObjects map[string][]byte

// fill stores count objects, in turn inline, small and large, through every node.
func fill(r simtest.Ring, count int) storedObjects {
	r.T.Helper()
	s, up := storedObjects{}, r.Up()
	for i := range count {
		key := fmt.Sprint("key-", i)
		s[key] = noise.Bytes([]int{100, held, 100, held, 100, held, 100, large}[i%8], byte(i))
		r.Put(up[i%len(up)], key, s[key], michord.PutOptions{})
	}
	return s
}

// check reads every object back.
func (s storedObjects) check(r simtest.Ring) {
	r.T.Helper()
	up, i := r.Up(), 0
	for key, body := range s {
		r.Want(up[i%len(up)], key, body)
		i++
	}
}

// checkCopies requires that each body has count holders, all of them running.
func (s storedObjects) checkCopies(r simtest.Ring, count int) {
	r.T.Helper()
	running := simtest.Names(r.Up())
	for key := range s {
		p := r.Stat(key)
		if !p.Inline && (len(p.Holders) != count || slices.ContainsFunc(p.Holders, func(h string) bool { return !slices.Contains(running, h) })) {
			r.T.Fatalf("%q is held by %v, want %d of %v", key, p.Holders, count, running)
		}
	}
}

func zoned(count int) sim.Options {
	return sim.Options{Configure: func(i int, cfg *node.Config) { cfg.Zone = fmt.Sprint("z", i%count) }}
}

func leave(r simtest.Ring, h *sim.Host) {
	r.T.Helper()
	r.Must(h.Node().Leave(r.Soon(), nil))
	r.Must(h.Stop())
}

func wantHeld(r simtest.Ring, want int64) {
	r.T.Helper()
	r.Eventually(func() error {
		if byName, total := r.Held(); total != want {
			return fmt.Errorf("the nodes hold %v, want %d in all", byName, want)
		}
		return nil
	})
}

func status(r simtest.Ring) michord.Status {
	r.T.Helper()
	s, err := r.Any().Node().Status(r.T.Context())
	r.Must(err)
	return s
}

func within(r simtest.Ring, d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(r.T.Context(), d)
	r.T.Cleanup(cancel)
	return ctx
}

// isolate cuts hosts off from all the others.
func isolate(r simtest.Ring, hosts ...*sim.Host) {
	inside := func(i int) bool { return slices.ContainsFunc(hosts, func(h *sim.Host) bool { return h.Index == i }) }
	r.Cut(func(from, to int) bool { return inside(from) != inside(to) })
}

func hostsNamed(r simtest.Ring, names []string) (hosts []*sim.Host) {
	for _, name := range names {
		hosts = append(hosts, r.Named(name))
	}
	return hosts
}
