package rangeindex_test

import (
	"context"
	"fmt"
	"log"

	"github.com/michord/michord/internal/memstore"
	"github.com/michord/michord/rangeindex"
)

func Example() {
	ctx := context.Background()
	store := new(memstore.Store) // in a program, a *node.Node or a *client.Client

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
	// Output:
	// Lyon 45.76,4.84
	// Paris 48.86,2.35
}
