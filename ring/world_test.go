package ring

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/sim/memnet"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/metrics"
)

const testRTT = 20 * time.Millisecond

// world runs Rings alone, on an in-memory network and in virtual time.
type world struct {
	t         *testing.T
	net       *memnet.Network
	hosts     []*host
	maxRoutes int
	// topLevel is that of the hosts that are made from now on. Zero means this build's.
	topLevel int
}

// host keeps its identity and its disk from one run to the next.
type host struct {
	*Ring // nil while it is down

	world   *world
	id      ID
	name    string
	dir     string
	address int
	// advertise, if set, is what it gives out in target of its address.
	advertise string
	served    atomic.Int64
	// topLevel is that of the version which it runs at its next start.
	topLevel int
	// device, if set, replaces quickDisk.
	device disk.Device
	// log, if set, takes its log.
	log *slog.Logger
}

// quickDisk spares the tests the wait for real flushes.
type quickDisk struct{}

func (quickDisk) Commit(string, bool) error   { return nil }
func (quickDisk) Journal(string, int64) error { return nil }
func (quickDisk) Flush(*os.File) error        { return nil }
func (quickDisk) Space() (free, total int64)  { return 1 << 40, 1 << 40 }

func inWorld(t *testing.T, test func(t *testing.T, w *world)) {
	synctest.Test(t, func(t *testing.T) {
		w := &world{t: t, net: memnet.New(func(int, int) time.Duration { return testRTT })}
		defer func() {
			for _, h := range w.hosts {
				h.kill()
			}
		}()
		test(t, w)
	})
}

func (w *world) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

func (w *world) newHost() *host {
	name := fmt.Sprint("n", len(w.hosts))
	h := &host{world: w, id: sha256.Sum256([]byte(name)), name: name, dir: w.t.TempDir(), address: len(w.hosts), topLevel: cmp.Or(w.topLevel, wire.TopLevel)}
	w.hosts = append(w.hosts, h)
	return h
}

// newRing starts a ring whose other nodes all join its first at once, and waits
// for it to close. It returns them in ring order.
func (w *world) newRing(count int) []*host {
	w.t.Helper()
	hosts := make([]*host, count)
	for i := range hosts {
		hosts[i] = w.newHost()
	}
	w.must(hosts[0].start())
	w.must(errors.Join(tasks.Map(hosts[1:], count, func(h *host) error { return h.start(hosts[0]) })...))
	w.waitClosed(hosts, time.Minute)
	return inOrder(hosts)
}

// start restarts a host, or else joins through seeds, or else creates a ring.
func (h *host) start(seeds ...*host) error {
	h.world.net.SetLevel(h.address, min(h.topLevel, wire.TopLevel))
	db, err := disk.Open(h.dir, cmp.Or[disk.Device](h.device, quickDisk{}), slog.New(slog.DiscardHandler))
	if err != nil {
		return err
	}
	cfg := Config{
		Endpoint: wire.NewEndpoint(h.id, h.world.net.Transport(h.address, h.id)), DB: db, Log: cmp.Or(h.log, slog.New(slog.DiscardHandler)),
		Name: h.name, Addr: memnet.Addr(h.address), MaxRoutes: h.world.maxRoutes, TopLevel: h.topLevel,
		Report: func() metrics.Report { return metrics.Report{Served: h.served.Load()} },
	}
	if h.advertise != "" {
		cfg.Addr = h.advertise
	}
	for _, seed := range seeds {
		cfg.Seeds = append(cfg.Seeds, memnet.Addr(seed.address))
	}
	if h.Ring, err = New(cfg); err != nil {
		return errors.Join(err, db.Close())
	}
	if err := errors.Join(cfg.Endpoint.Start(), h.enterRing()); err != nil {
		h.kill()
		return err
	}
	h.Start()
	return nil
}

func (h *host) enterRing() error {
	ctx, cancel := context.WithTimeout(h.world.t.Context(), time.Minute)
	defer cancel()
	switch _, joined := h.Params(); {
	case joined:
		return nil
	case len(h.cfg.Seeds) > 0:
		return h.Join(ctx)
	}
	return h.Create(3, &disk.Batch{})
}

// kill stops a host without telling its peers.
func (h *host) kill() {
	if h.Ring == nil {
		return
	}
	h.world.net.Crash(h.address)
	h.Close()
	if err := errors.Join(h.cfg.Endpoint.Close(), h.cfg.DB.Close()); err != nil {
		h.world.t.Error(err)
	}
	h.Ring = nil
}

// within waits until check returns nil, and returns how long that took.
func (w *world) within(limit time.Duration, check func() error) time.Duration {
	w.t.Helper()
	for start := time.Now(); ; time.Sleep(100 * time.Millisecond) {
		err := check()
		if err == nil {
			return time.Since(start)
		}
		if time.Since(start) > limit {
			w.t.Fatalf("after %v: %v", limit, err)
		}
	}
}

// waitClosed waits until just these hosts are one closed ring.
func (w *world) waitClosed(hosts []*host, limit time.Duration) time.Duration {
	w.t.Helper()
	return w.within(limit, func() error { return closed(hosts) })
}

func closed(hosts []*host) error {
	if problems := Inconsistencies(views(hosts)); len(problems) > 0 {
		return errors.New(strings.Join(problems, "; "))
	}
	return nil
}

func views(hosts []*host) (all []View) {
	for _, h := range hosts {
		all = append(all, h.View())
	}
	return all
}

func inOrder(hosts []*host) []*host {
	return slices.SortedFunc(slices.Values(hosts), func(a, b *host) int { return slices.Compare(a.id[:], b.id[:]) })
}

// successorAmong searches hosts that are in ring order.
func successorAmong(hosts []*host, target ID) *host {
	return hosts[max(slices.IndexFunc(hosts, func(h *host) bool { return slices.Compare(h.id[:], target[:]) >= 0 }), 0)]
}

// checkLookups has each host look up some keys, and the identifiers at and just after a
// node. It fails the test on a wrong answer, and returns the hops that the keys took.
func (w *world) checkLookups(hosts []*host, keys int) (hops []int) {
	w.t.Helper()
	hosts = inOrder(hosts)
	type lookup struct {
		from   *host
		target ID
	}
	var ofKeys, ofEdges []lookup
	for i, h := range hosts {
		for k := range keys {
			ofKeys = append(ofKeys, lookup{h, KeyID(fmt.Sprint(h.name, "/", k))})
		}
		other := hosts[i*7%len(hosts)].id
		ofEdges = append(ofEdges, lookup{h, other}, lookup{h, Next(other)})
	}
	all := slices.Concat(ofKeys, ofEdges)
	hops = tasks.Map(all, 1024, func(l lookup) int {
		found, err := l.from.Lookup(w.t.Context(), l.target)
		if want := successorAmong(hosts, l.target); err != nil || found.Successors[0].ID != want.id {
			w.t.Errorf("%s looked up %s: got %v and %v, want %s", l.from.name, l.target.Short(), found.Successors, err, want.name)
		}
		return found.Hops
	})
	return hops[:len(ofKeys)]
}

// waitForFingers waits until each host's window is just its true successors and
// fingers. The hosts are in ring order.
func (w *world) waitForFingers(hosts []*host, limit time.Duration) {
	w.t.Helper()
	want := make([]map[ID]bool, len(hosts))
	for i, h := range hosts {
		want[i] = map[ID]bool{}
		for j := range successorCount + 1 {
			want[i][hosts[(i+j)%len(hosts)].id] = true
		}
		for bit := idBits - 32; bit < idBits; bit++ { // the rest are all its successor
			want[i][successorAmong(hosts, addPower(h.id, bit)).id] = true
		}
	}
	w.within(limit, func() error {
		for i, h := range hosts {
			window := h.Window()
			if len(window) != len(want[i]) || slices.ContainsFunc(window, func(m Member) bool { return !want[i][m.Peer.ID] }) {
				return fmt.Errorf("the %d nodes in the window of %s are not the %d that it should have", len(window), h.name, len(want[i]))
			}
		}
		return nil
	})
}

// ringWithRoutes is a node that has a route table and nothing else. All in it are at
// incarnation 7 and serial 10.
func ringWithRoutes(self ID, others ...ID) *Ring {
	r := &Ring{cfg: Config{MaxRoutes: 4096}}
	r.self, r.routes.byID = self, map[ID]*route{}
	for _, id := range append(others, self) {
		r.routes.set(Node{Peer: wire.Peer{ID: id}, Incarnation: 7, Serial: 10}, false)
		r.notifyChanged()
	}
	return r
}
