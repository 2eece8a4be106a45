package redir

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/codec"
	"github.com/michord/michord/internal/sim/tap"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/michordtest"
)

func newTree() Tree { return Tree{Store: new(michordtest.MemStore), Prefix: "t/", Lease: time.Minute} }

func registerAll(t *testing.T, tree Tree, servers []ID) {
	t.Helper()
	for _, err := range tasks.Map(servers, 8, func(id ID) error { return tree.Register(t.Context(), id) }) {
		if err != nil {
			t.Fatal(err)
		}
	}
}

// wantSuccessors checks against a sorted list, at and around each server and at random.
func wantSuccessors(t *testing.T, tree Tree, servers []ID) {
	t.Helper()
	sorted, keys := slices.Sorted(slices.Values(servers)), []ID{0, 1<<64 - 1}
	for i, id := range servers {
		keys = append(keys, id-1, id, id+1, Hash(fmt.Sprint("key", i)))
	}
	view := tree.View()
	for _, key := range keys {
		var want ID
		if i, _ := slices.BinarySearch(sorted, key); len(sorted) > 0 {
			want = sorted[i%len(sorted)]
		}
		if got, found, err := view.Lookup(t.Context(), key); got != want || found != (len(sorted) > 0) || err != nil {
			t.Fatalf("among %d servers, %s is followed by %s (%v, %v), want %s", len(sorted), key, got, found, err, want)
		}
	}
}

func TestLookupFindsTheSuccessorAsServersComeAndGo(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	crowds := map[string][]ID{"adjacent": {7, 8, 9, 10, 11, 12, 1<<64 - 2, 1<<64 - 1, 0}}
	for _, n := range []int{0, 1, 2, 5, 40, 300} {
		servers := make([]ID, n)
		for i := range servers {
			servers[i] = ID(random.Uint64())
		}
		crowds[fmt.Sprint(n)] = servers
	}
	for name, servers := range crowds {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				tree := newTree()
				registerAll(t, tree, servers)
				registerAll(t, tree, servers)
				wantSuccessors(t, tree, servers)

				// Half die, and the rest renew past their leases.
				servers = servers[:len(servers)/2]
				for range 2 {
					time.Sleep(tree.Lease * 2 / 3)
					registerAll(t, tree, servers)
				}
				wantSuccessors(t, tree, servers)

				for _, id := range servers[len(servers)/2:] {
					if err := tree.Withdraw(t.Context(), id); err != nil {
						t.Fatal(err)
					}
				}
				servers = servers[:len(servers)/2]
				registerAll(t, tree, servers)
				wantSuccessors(t, tree, servers)

				time.Sleep(tree.Lease + time.Second)
				if page, err := tree.Store.List(t.Context(), michord.ListOptions{}); err != nil || len(page.Objects) > 0 {
					t.Errorf("with no server left, the store has %d objects (%v)", len(page.Objects), err)
				}
			})
		})
	}
}

func TestNoNodeListsAllServersAndALookupReadsFew(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tree, servers := newTree(), make([]ID, 500)
		for i := range servers {
			servers[i] = Hash(fmt.Sprint("server", i))
		}
		for range 3 {
			registerAll(t, tree, servers)
			time.Sleep(tree.Lease * 2 / 3)
		}
		if root, _, err := tree.read(t.Context(), tree.key(0, 0)); err != nil || len(root.Servers) != 2<<digitBits {
			t.Errorf("the root names %d servers (%v), want two for each interval", len(root.Servers), err)
		}
		const lookups = 100
		gets := 0
		tree.Store = tap.Tap{Store: tree.Store, Around: func(_ context.Context, _ tap.Call, do func() error) error {
			gets++
			return do()
		}}
		for i := range lookups {
			if _, found, err := tree.View().Lookup(t.Context(), Hash(fmt.Sprint("key", i))); !found || err != nil {
				t.Fatal(found, err)
			}
		}
		if gets > 3*lookups {
			t.Errorf("%d lookups took %d gets", lookups, gets)
		}
	})
}

func TestANewerFormatIsRefused(t *testing.T) {
	tree := newTree()
	if _, err := tree.Store.Put(t.Context(), tree.key(0, 0), strings.NewReader(string(codec.Encode(node{Format: format + 1}))), michord.PutOptions{}); err != nil {
		t.Fatal(err)
	}
	_, _, looked := tree.View().Lookup(t.Context(), 1)
	for _, err := range []error{looked, tree.Register(t.Context(), 1)} {
		if err == nil || !strings.Contains(err.Error(), "upgrade") {
			t.Errorf("got %v, want a call to upgrade", err)
		}
	}
}
