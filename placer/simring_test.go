package placer_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/sim/simtest"
	"github.com/michord/michord/node"
	"github.com/michord/michord/objects"
)

var (
	// small is too large to be inline, and travels in one call.
	small = noise(8 << 10)
	// large is streamed, and is more than the buffers on its way can take.
	large = noise(48*objects.ChunkSize + 1)
)

func noise(size int) []byte {
	body := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(body)
	return body
}

// simRing adds to a simulated ring what tests of placement share. In one of up
// to nine nodes, each has all the others in its window.
type simRing struct {
	simtest.Ring
	keys *int
}

func run(t *testing.T, count int, options sim.Options, test func(r simRing)) {
	t.Helper()
	simtest.Run(t, count, options, func(ring simtest.Ring) {
		r := simRing{ring, new(int)}
		r.spread()
		test(r)
	})
}

func configured(configure func(i int, cfg *node.Config)) sim.Options {
	return sim.Options{Configure: configure}
}

// ranks gives each node its index as a metric, so that "min:rank" is predictable.
func ranks(i int, cfg *node.Config) { cfg.Metrics = map[string]float64{"rank": float64(i)} }

// spread lets the nodes' metrics reach every window.
func (r simRing) spread() { time.Sleep(8 * time.Second) }

func (r simRing) newKey() string {
	*r.keys++
	return fmt.Sprint("key-", *r.keys)
}

// keyAwayFrom returns a new key whose first successors, as many as there are
// names, include none of them.
func (r simRing) keyAwayFrom(names ...string) string {
	r.T.Helper()
	for range 1000 {
		key := r.newKey()
		if chord := simtest.Names(r.Successors(key))[:len(names)]; !slices.ContainsFunc(chord, func(n string) bool { return slices.Contains(names, n) }) {
			return key
		}
	}
	r.T.Fatalf("plain Chord would pick one of %v for every key", names)
	return ""
}

// wantPlaced puts a body, and checks that it goes to these holders, in order,
// where plain Chord would have picked none of them. Each holder is written as
// its name, a space, and the end of its reason.
func (r simRing) wantPlaced(via int, prefer michord.Preference, holders ...string) {
	r.T.Helper()
	var names, reasons []string
	for _, holder := range holders {
		name, reason, _ := strings.Cut(holder, " ")
		names, reasons = append(names, name), append(reasons, reason)
	}
	p := r.Put(r.Host(via), r.keyAwayFrom(names...), small, michord.PutOptions{Prefer: prefer, Copies: len(holders)})
	if !slices.Equal(p.Holders, names) || !slices.EqualFunc(p.Reasons, reasons, strings.HasSuffix) {
		r.T.Fatalf("%s picked %v because %q, want %q", prefer, p.Holders, p.Reasons, holders)
	}
	r.Want(r.Any(), p.Key, small)
}

// wantHolders checks a put's holders, in any order.
func (r simRing) wantHolders(p michord.Published, want ...string) {
	r.T.Helper()
	if !slices.Equal(slices.Sorted(slices.Values(p.Holders)), slices.Sorted(slices.Values(want))) || len(p.Reasons) != len(want) {
		r.T.Fatalf("%q is on %v because %q, want %v", p.Key, p.Holders, p.Reasons, want)
	}
}

// wantBodies checks how many bodies the live nodes hold in all.
func (r simRing) wantBodies(want int64) {
	r.T.Helper()
	if byName, total := r.Held(); total != want {
		r.T.Fatalf("the nodes hold %v, want %d bodies in all", byName, want)
	}
}

func (r simRing) tryPut(via int, key string, body []byte, opts michord.PutOptions) (michord.Published, error) {
	return r.Host(via).Node().Put(r.T.Context(), key, bytes.NewReader(body), opts)
}

// serve has a holder serve a body to a reader, again and again.
func (r simRing) serve(holder, reader int, body []byte, times int) {
	r.T.Helper()
	key := r.newKey()
	r.Put(r.Host(reader), key, body, michord.PutOptions{Where: "name=" + r.Host(holder).Config.Name, Copies: 1})
	for range times {
		r.Want(r.Host(reader), key, body)
	}
}
