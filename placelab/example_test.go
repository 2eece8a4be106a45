package placelab_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/michord/michord"
	"github.com/michord/michord/node"
	"github.com/michord/michord/placelab"
	"github.com/michord/michord/rangeindex"
)

// A war driver submits readings. A device then asks where it is, or fetches its
// region and works that out by itself.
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
	lab := placelab.New(store, placelab.Config{Name: "kiosk"})
	defer lab.Close()

	const cafe, library placelab.ID = "wifi:02005e100001", "wifi:02005e100002"
	submission, err := lab.Submit(ctx, []placelab.Reading{
		{Beacon: cafe, At: michord.Location{Lat: 47.6060, Lon: -122.3320}, Signal: -60},
		{Beacon: library, At: michord.Location{Lat: 47.6064, Lon: -122.3324}, Signal: -60},
	})
	if err != nil {
		log.Fatal(err)
	}
	if err := submission.Wait(ctx); err != nil {
		log.Fatal(err)
	}

	scan := []placelab.Sighting{{Beacon: cafe, Signal: -70}, {Beacon: library, Signal: -70}}
	fix, err := lab.Locate(ctx, scan, placelab.LocateOptions{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("online: %.4f,%.4f by %d beacons\n", fix.Lat, fix.Lon, fix.Beacons)

	known := map[placelab.ID]placelab.Beacon{}
	seattle := rangeindex.Box{South: 47.5, West: -122.4, North: 47.7, East: -122.2}
	err = lab.Fetch(ctx, seattle, func(b placelab.Beacon) error {
		known[b.ID] = b
		return nil
	})
	if err != nil {
		log.Fatal(err)
	}
	if fix, err = placelab.Position(scan, known, placelab.LocateOptions{}); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("offline: %.4f,%.4f by %d beacons\n", fix.Lat, fix.Lon, fix.Beacons)
	// Output:
	// online: 47.6062,-122.3322 by 2 beacons
	// offline: 47.6062,-122.3322 by 2 beacons
}

func ExampleLearn() {
	const cafe placelab.ID = "wifi:02005e100001"
	beacon := placelab.Learn(cafe, []placelab.Reading{
		{Beacon: cafe, At: michord.Location{Lat: 47.6060, Lon: -122.3320}},
		{Beacon: cafe, At: michord.Location{Lat: 47.6062, Lon: -122.3320}},
		{Beacon: cafe, At: michord.Location{Lat: 47.6064, Lon: -122.3320}},
		{Beacon: cafe, At: michord.Location{Lat: 47.6200, Lon: -122.3320}}, // an outlier
	})
	fmt.Printf("%.4f,%.4f from %d readings\n", beacon.Lat, beacon.Lon, beacon.Readings)
	// Output: 47.6062,-122.3320 from 3 readings
}

func ExampleWiFiID() {
	id, err := placelab.WiFiID("02:00:5E:10:00:01")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(id)
	// Output: wifi:02005e100001
}
