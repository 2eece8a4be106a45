// Package simtest runs a test on a simulated ring, in virtual time.
package simtest

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/node"
	"github.com/michord/michord/ring"
)

// The times that a test's nodes have, unless it configures others.
const (
	RepairAfter  = 30 * time.Second
	ReclaimAfter = 20 * time.Second
	// Timeout is how long a test waits for a ring to settle.
	Timeout = 3 * time.Minute
)

// Ring is a simulated world with helpers that fail the test on any error.
type Ring struct {
	*sim.World
	T *testing.T
}

// Run starts a healthy ring of count nodes, runs test, and stops the ring. The
// RTT is 20 ms unless the options have one. Set MICHORD_TEST_LOG to see the
// nodes' logs.
func Run(t *testing.T, count int, options sim.Options, test func(r Ring)) {
	t.Helper()
	options.Dir = t.TempDir()
	if options.RTT == nil {
		options.RTT = func(int, int) time.Duration { return 20 * time.Millisecond }
	}
	configure := options.Configure
	synctest.Test(t, func(t *testing.T) {
		options.Configure = func(i int, cfg *node.Config) {
			cfg.RepairAfter, cfg.ReclaimAfter = RepairAfter, ReclaimAfter
			cfg.Cache = -1 // A cached body would hide the loss of its copies from a test.
			if os.Getenv("MICHORD_TEST_LOG") != "" {
				cfg.Log = slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelDebug})).With("host", cfg.Name)
			}
			if configure != nil {
				configure(i, cfg)
			}
		}
		r := Ring{sim.NewWorld(options), t}
		defer func() {
			if err := r.Close(); err != nil {
				t.Error(err)
			}
		}()
		r.Add(count)
		test(r)
	})
}

// Must fails the test at once if err is not nil.
func (r Ring) Must(err error) {
	r.T.Helper()
	if err != nil {
		r.T.Fatal(err)
	}
}

// Soon returns a context that ends after Timeout.
func (r Ring) Soon() context.Context {
	ctx, cancel := context.WithTimeout(r.T.Context(), Timeout)
	r.T.Cleanup(cancel)
	return ctx
}

// Add starts count more nodes, and waits for the ring to be healthy.
func (r Ring) Add(count int) {
	r.T.Helper()
	r.Must(r.Grow(r.Soon(), count))
}

// Settle waits for the ring to be healthy.
func (r Ring) Settle() michord.Status {
	r.T.Helper()
	status, err := r.Healthy(r.Soon())
	r.Must(err)
	return status
}

// Eventually polls check until it returns nil, and fails the test if that takes longer than
// Timeout.
func (r Ring) Eventually(check func() error) {
	r.T.Helper()
	for deadline := time.Now().Add(Timeout); ; time.Sleep(250 * time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			r.T.Fatalf("after %v: %v", Timeout, err)
		}
	}
}

// Host returns a host by index.
func (r Ring) Host(i int) *sim.Host { return r.Hosts()[i] }

// Any returns a running host that is not one of except.
func (r Ring) Any(except ...*sim.Host) *sim.Host {
	up := r.Up()
	return up[slices.IndexFunc(up, func(h *sim.Host) bool { return !slices.Contains(except, h) })]
}

// Successors returns the running hosts in ring order, starting with a key's successor.
func (r Ring) Successors(key string) []*sim.Host { return sim.Successors(r.Up(), ring.KeyID(key)) }

// Put stores body through a host.
func (r Ring) Put(via *sim.Host, key string, body []byte, opts michord.PutOptions) michord.Published {
	r.T.Helper()
	p, err := via.Node().Put(r.T.Context(), key, bytes.NewReader(body), opts)
	r.Must(err)
	return p
}

// Stat reads a pointer through any host.
func (r Ring) Stat(key string) michord.Pointer {
	r.T.Helper()
	p, err := r.Any().Node().Stat(r.T.Context(), key, michord.StatOptions{})
	r.Must(err)
	return p
}

// Read takes the results of a Get, and returns the whole body.
func Read(obj *michord.Object, err error) ([]byte, error) {
	if err != nil {
		return nil, err
	}
	body, err := io.ReadAll(obj.Body)
	return body, errors.Join(err, obj.Body.Close())
}

// Want fails the test unless a get of key through a host returns body.
func (r Ring) Want(via *sim.Host, key string, body []byte) {
	r.T.Helper()
	got, err := Read(via.Node().Get(r.T.Context(), key, michord.GetOptions{}))
	if err != nil || !bytes.Equal(got, body) {
		r.T.Fatalf("%q through %s: got %d bytes (%.20q) and %v, want %d (%.20q)", key, via.Config.Name, len(got), got, err, len(body), body)
	}
}

// WantKind fails the test unless err is of that kind.
func (r Ring) WantKind(err error, kind michord.Kind) {
	r.T.Helper()
	if !errors.Is(err, kind) {
		r.T.Fatalf("got the error %v, of kind %q, want kind %q", err, michord.KindOf(err), kind)
	}
}

// Held returns the number of bodies on each node that is alive, by name, and their sum.
func (r Ring) Held() (byName map[string]int64, total int64) {
	r.T.Helper()
	status, err := r.Any().Node().Status(r.T.Context())
	r.Must(err)
	byName = map[string]int64{}
	for _, n := range status.Nodes {
		if n.Alive {
			byName[n.Name] = n.Objects
			total += n.Objects
		}
	}
	return byName, total
}

// Names returns the hosts' names.
func Names(hosts []*sim.Host) (names []string) {
	for _, h := range hosts {
		names = append(names, h.Config.Name)
	}
	return names
}

// Scaled returns full, or short under go test -short. The tests are run that way under the
// race detector.
func Scaled[T any](full, short T) T {
	if testing.Short() {
		return short
	}
	return full
}
