package michordtest_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"strings"
	"testing"

	"github.com/michord/michord"
	"github.com/michord/michord/michordtest"
)

// claim is the code under test. It takes a name for an owner, unless someone else has it.
func claim(ctx context.Context, store michord.Store, name, owner string) (bool, error) {
	_, err := store.Put(ctx, "names/"+name, strings.NewReader(owner), michord.PutOptions{IfAbsent: true})
	if errors.Is(err, michord.ErrCondition) {
		return false, nil
	}
	return err == nil, err
}

func ExampleMemStore() {
	ctx := context.Background()
	store := new(michordtest.MemStore)
	fmt.Println(claim(ctx, store, "ada", "first"))
	fmt.Println(claim(ctx, store, "ada", "second"))

	obj, err := store.Get(ctx, "names/ada", michord.GetOptions{})
	if err != nil {
		log.Fatal(err)
	}
	defer obj.Body.Close()
	owner, err := io.ReadAll(obj.Body)
	fmt.Println(string(owner), err)
	// Output:
	// true <nil>
	// false <nil>
	// first <nil>
}

// With Nodes, the store chooses holders as a ring of those nodes would.
func ExampleMemStore_placement() {
	ctx := context.Background()
	store := &michordtest.MemStore{Nodes: []michord.Candidate{
		{Name: "paris", Zone: "eu", Metrics: map[string]float64{"price": 3}},
		{Name: "oslo", Zone: "eu", Metrics: map[string]float64{"price": 2}},
		{Name: "tokyo", Zone: "asia", Metrics: map[string]float64{"price": 1}},
	}}
	published, err := store.Put(ctx, "report", strings.NewReader("..."), michord.PutOptions{Prefer: "min:price", Where: "zone=eu", Copies: 1})
	fmt.Println(published.Holders, err)

	_, err = store.Put(ctx, "report", strings.NewReader("..."), michord.PutOptions{Where: "zone=us"})
	fmt.Println(err)
	// Output:
	// [oslo] <nil>
	// no node matches zone=us: the nodes' values of zone are asia, eu
}

// loggingStore is a store of one's own, which wraps another.
type loggingStore struct{ michord.Store }

func (s loggingStore) Delete(ctx context.Context, key string, opts michord.DeleteOptions) error {
	log.Printf("delete %q", key)
	return s.Store.Delete(ctx, key, opts)
}

// This is the body of a test that runs the suite on a store, with a subtest for each case.
func ExampleCases() {
	_ = func(t *testing.T) {
		store := loggingStore{new(michordtest.MemStore)}
		for _, c := range michordtest.Cases() {
			t.Run(c.Name, func(t *testing.T) { c.Run(t, store) })
		}
	}
}
