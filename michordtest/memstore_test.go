package michordtest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/sim/simtest"
	"github.com/michord/michord/node"
)

func threeNodes() *MemStore {
	return &MemStore{Nodes: []michord.Candidate{{Name: "a", Zone: "eu"}, {Name: "b", Zone: "eu"}, {Name: "c", Zone: "us"}}}
}

func TestMemStorePassesTheSuite(t *testing.T) {
	for _, c := range Cases() {
		t.Run(c.Name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { c.Run(t, new(MemStore)) })
		})
	}
	t.Run("ThreeNodes", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) { TestStore(t, threeNodes()) })
	})
}

// withMemStore runs test in a bubble, with the suite's helpers.
func withMemStore(t *testing.T, store *MemStore, test func(*caseRun)) {
	synctest.Test(t, func(t *testing.T) { test(&caseRun{T: t, ctx: t.Context(), store: store}) })
}

// badRequests makes requests that must all fail, and returns their errors without any generations.
func badRequests(t *caseRun) (failures []string) {
	generation := regexp.MustCompile(`generation \d+`)
	note := func(_ any, err error) {
		t.Helper()
		if err == nil {
			t.Fatalf("request %d succeeded", len(failures))
		}
		failures = append(failures, fmt.Sprint(michord.KindOf(err), ": ", generation.ReplaceAllString(err.Error(), "generation N")))
	}
	t.put("k", []byte("body"), michord.PutOptions{})
	for _, opts := range []michord.PutOptions{
		{Copies: -1}, {TTL: -1}, {Size: -1}, {Size: 3}, {Size: 5}, {Size: 1 << 62},
		{ContentType: "é"}, {ContentType: strings.Repeat("t", 256)},
		{Prefer: "fastest"}, {Prefer: "successor,load"}, {Where: "zone"}, {Where: "zone=eu"},
		{IfAbsent: true, IfGeneration: 1}, {IfAbsent: true}, {IfGeneration: 7},
	} {
		note(t.store.Put(t.ctx, "k", strings.NewReader("body"), opts))
	}
	note(t.store.Put(t.ctx, "absent", strings.NewReader(""), michord.PutOptions{IfGeneration: 7}))
	for _, fault := range []error{io.ErrUnexpectedEOF, michord.ErrNotFound, michord.ErrUnavailable} {
		note(t.store.Put(t.ctx, "k", iotest.ErrReader(fault), michord.PutOptions{}))
	}
	note(t.store.Get(t.ctx, "k", michord.GetOptions{Length: -1}))
	note(t.store.Get(t.ctx, "k", michord.GetOptions{Offset: 4}))
	note(t.store.Get(t.ctx, "absent", michord.GetOptions{}))
	note(nil, t.store.Delete(t.ctx, "absent", michord.DeleteOptions{}))
	note(nil, t.store.Delete(t.ctx, "k", michord.DeleteOptions{IfGeneration: 7}))
	for _, opts := range []michord.ListOptions{{Limit: -1}, {Prefix: "\xff"}, {After: strings.Repeat("k", michord.MaxKeyBytes+1)}} {
		note(t.store.List(t.ctx, opts))
	}
	return failures
}

func TestMemStoreFailsAsANodeDoes(t *testing.T) {
	simtest.Run(t, 1, sim.Options{}, func(r simtest.Ring) {
		want := badRequests(&caseRun{T: r.T, ctx: r.T.Context(), store: r.Host(0).Node()})
		for i, got := range badRequests(&caseRun{T: r.T, ctx: r.T.Context(), store: new(MemStore)}) {
			if got != want[i] {
				r.T.Errorf("MemStore says\n\t%s\nand a node says\n\t%s", got, want[i])
			}
		}
	})
}

func TestRefOutlivesItsKeyUntilTheBodyIsReclaimed(t *testing.T) {
	store := new(MemStore)
	withMemStore(t, store, func(t *caseRun) {
		body := make([]byte, inlineLimit+1)
		replaced, deleted := t.put("replaced", body, michord.PutOptions{}), t.put("deleted", body, michord.PutOptions{})
		expired := t.put("expired", body, michord.PutOptions{TTL: time.Hour})
		time.Sleep(time.Hour)
		t.put("replaced", nil, michord.PutOptions{})
		t.delete("deleted", michord.DeleteOptions{})

		time.Sleep(node.DefaultReclaimAfter - 1)
		for _, p := range []michord.Published{replaced, deleted, expired} {
			if got, err := simtest.Read(store.GetRef(t.ctx, p.Ref, michord.GetOptions{})); err != nil || !bytes.Equal(got, body) {
				t.Errorf("the ref of %q gave %d bytes and %v", p.Key, len(got), err)
			}
		}
		time.Sleep(time.Nanosecond)
		for _, p := range []michord.Published{replaced, deleted, expired} {
			_, err := store.GetRef(t.ctx, p.Ref, michord.GetOptions{})
			t.wantKind("the reclaimed ref of "+p.Key, err, michord.ErrNotFound)
		}
	})
}

func TestRefOfAnotherStoreIsNotFound(t *testing.T) {
	store := new(MemStore)
	withMemStore(t, store, func(t *caseRun) {
		t.put("k", []byte("here"), michord.PutOptions{})
		other, _ := new(MemStore).Put(t.ctx, "k", strings.NewReader("away"), michord.PutOptions{})
		_, err := store.GetRef(t.ctx, other.Ref, michord.GetOptions{})
		t.wantKind("another store's ref", err, michord.ErrNotFound)
	})
}

func TestReplacedBodiesTakeBoundedMemory(t *testing.T) {
	store := new(MemStore)
	withMemStore(t, store, func(t *caseRun) {
		const size = 1 << 20
		body := make([]byte, size)
		for range 2 * maxRemovedBytes / size {
			t.put("k", body, michord.PutOptions{Size: size})
		}
		if kept := len(store.removed.queue); kept == 0 || kept > maxRemovedBytes/size {
			t.Errorf("%d replaced bodies of a MiB are kept", kept)
		}
	})
}

func TestBodyEndsWithItsContextOrItsClose(t *testing.T) {
	withMemStore(t, new(MemStore), func(t *caseRun) {
		t.put("k", make([]byte, 2*chunkSize), michord.PutOptions{})
		ctx, cancel := context.WithCancel(t.ctx)
		obj, err := t.store.Get(ctx, "k", michord.GetOptions{})
		if cancel(); err != nil {
			t.Fatal(err)
		}
		if _, err := io.ReadAll(obj.Body); !errors.Is(err, context.Canceled) {
			t.Errorf("a read after its context ended gave %v", err)
		}
		_ = obj.Body.Close()
		if _, err := io.ReadAll(obj.Body); !errors.Is(err, io.ErrClosedPipe) {
			t.Errorf("a read after Close gave %v", err)
		}
	})
}

func TestCallerCannotChangeAStoredPointer(t *testing.T) {
	withMemStore(t, new(MemStore), func(t *caseRun) {
		p := t.put("k", nil, michord.PutOptions{Prefer: michord.PreferSelf, TTL: time.Hour})
		p.Holders[0], *p.Expires = "other", time.Time{}
		if got := t.stat("k"); !slices.Equal(got.Holders, []string{"mem"}) || got.Expires.IsZero() {
			t.Errorf("the pointer became %+v", got)
		}
	})
}

func TestMemStorePlacesAmongItsNodes(t *testing.T) {
	store := threeNodes()
	store.Scorers = map[string]michord.Scorer{"last": func(c michord.Candidate) float64 { return float64(c.Name[0]) }}
	withMemStore(t, store, func(t *caseRun) {
		for prefer, want := range map[michord.Preference]string{michord.PreferSelf: "a", "func:last": "c"} {
			if p := t.put("k", nil, michord.PutOptions{Prefer: prefer, Copies: 1}); !slices.Equal(p.Holders, []string{want}) {
				t.Errorf("%s chose %q, want %s", prefer, p.Holders, want)
			}
		}
		for i := range 20 {
			if p := t.put(fmt.Sprint(i), nil, michord.PutOptions{Prefer: michord.PreferSuccessor, Copies: 1}); p.Holders[0] != p.Successor {
				t.Errorf("the successor of %q is %s, but its holder is %s", p.Key, p.Successor, p.Holders[0])
			}
		}
	})
}

func BenchmarkMemStore(b *testing.B) {
	for _, size := range []int64{100, 2 * inlineLimit} {
		store, body := new(MemStore), make([]byte, size)
		b.Run(fmt.Sprint("put-", size), func(b *testing.B) {
			for b.Loop() {
				if _, err := store.Put(b.Context(), "k", bytes.NewReader(body), michord.PutOptions{Size: size}); err != nil {
					b.Fatal(err)
				}
			}
		})
		b.Run(fmt.Sprint("get-", size), func(b *testing.B) {
			for b.Loop() {
				if _, err := store.Get(b.Context(), "k", michord.GetOptions{}); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
