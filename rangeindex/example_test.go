package rangeindex_test

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"os"

	"github.com/michord/michord/node"
	"github.com/michord/michord/rangeindex"
)

// An index of locations answers boxes and nearest neighbours.
func Example() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "example-")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	// This is a ring of one node. A client of a running ring is a store too.
	store, err := node.Start(ctx, node.Config{DataDir: dir, Listen: "127.0.0.1:0"})
	if err != nil {
		log.Fatal(err)
	}
	defer store.Close()

	cities, err := rangeindex.Create(ctx, store, "cities", rangeindex.Spec{Key: rangeindex.Geo}, rangeindex.Options{})
	if err != nil {
		log.Fatal(err)
	}
	err = cities.Add(ctx,
		rangeindex.Item{ID: "Paris", Key: rangeindex.GeoKey(48.86, 2.35)},
		rangeindex.Item{ID: "Lyon", Key: rangeindex.GeoKey(45.76, 4.84)},
		rangeindex.Item{ID: "Suva", Key: rangeindex.GeoKey(-18.14, 178.44)},
	)
	if err != nil {
		log.Fatal(err)
	}

	nearGeneva := rangeindex.Query{Near: rangeindex.GeoKey(46.20, 6.14), K: 2}
	_, err = cities.Query(ctx, nearGeneva, func(city rangeindex.Item) error {
		fmt.Println(city.ID, city.Key)
		return nil
	})
	if err != nil {
		log.Fatal(err)
	}

	// This box crosses the antimeridian. With no function, a query only counts.
	pacific := rangeindex.Query{Box: &rangeindex.Box{South: -30, West: 170, North: 0, East: -170}}
	report, err := cities.Query(ctx, pacific, nil)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(report.Count, "in the Pacific")
	// Output:
	// Lyon 45.76,4.84
	// Paris 48.86,2.35
	// 1 in the Pacific
}

// An index of strings answers prefixes and ranges.
func ExampleIndex_Query() {
	ctx := context.Background()
	store, stop := startRing(ctx)
	defer stop()

	fruit, err := rangeindex.Create(ctx, store, "people", rangeindex.Spec{Key: rangeindex.String}, rangeindex.Options{})
	if err != nil {
		log.Fatal(err)
	}
	err = fruit.Add(ctx,
		rangeindex.Item{ID: "1", Key: rangeindex.StringKey("mango"), Value: json.RawMessage(`{"price":3}`)},
		rangeindex.Item{ID: "2", Key: rangeindex.StringKey("melon"), Value: json.RawMessage(`{"price":5}`)},
		rangeindex.Item{ID: "3", Key: rangeindex.StringKey("mandarin"), Value: json.RawMessage(`{"price":1}`)},
	)
	if err != nil {
		log.Fatal(err)
	}

	_, err = fruit.Query(ctx, rangeindex.Query{Prefix: "man"}, func(it rangeindex.Item) error {
		fmt.Println(it.Key, string(it.Value))
		return nil
	})
	if err != nil {
		log.Fatal(err)
	}
	// Output:
	// mandarin {"price":1}
	// mango {"price":3}
}

// Load takes its items from an iterator, so they need not fit in memory.
func ExampleIndex_Load() {
	ctx := context.Background()
	store, stop := startRing(ctx)
	defer stop()

	squares, err := rangeindex.Create(ctx, store, "squares", rangeindex.Spec{Key: rangeindex.Int, Bits: 20}, rangeindex.Options{})
	if err != nil {
		log.Fatal(err)
	}
	items := func(yield func(rangeindex.Item, error) bool) {
		for n := range int64(1000) {
			if !yield(rangeindex.Item{ID: fmt.Sprint(n), Key: rangeindex.IntKey(n * n)}, nil) {
				return
			}
		}
	}
	if err := squares.Load(ctx, items, rangeindex.LoadOptions{}); err != nil {
		log.Fatal(err)
	}

	between := rangeindex.Query{From: rangeindex.IntKey(900), To: rangeindex.IntKey(1024)}
	_, err = squares.Query(ctx, between, func(it rangeindex.Item) error {
		fmt.Println(it.ID, "squared is", it.Key)
		return nil
	})
	if err != nil {
		log.Fatal(err)
	}
	// Output:
	// 30 squared is 900
	// 31 squared is 961
	// 32 squared is 1024
}

// startRing starts a ring of one node, as the package's example does.
func startRing(ctx context.Context) (n *node.Node, stop func()) {
	dir, err := os.MkdirTemp("", "example-")
	if err != nil {
		log.Fatal(err)
	}
	if n, err = node.Start(ctx, node.Config{DataDir: dir, Listen: "127.0.0.1:0"}); err != nil {
		log.Fatal(err)
	}
	return n, func() {
		n.Close()
		os.RemoveAll(dir)
	}
}
