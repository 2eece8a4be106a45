package bench_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/michord/michord/bench"
	"github.com/michord/michord/topology"
)

// This compares plain Chord with michord on twelve nodes spread over the world. To use your own
// measurements instead, read the matrix with [topology.ReadFile].
func ExamplePlacement() {
	report, err := bench.Placement(context.Background(), bench.PlacementOptions{
		Topology:  topology.World(12, 1),
		Systems:   []bench.System{bench.SystemChord, bench.SystemAuto},
		ReadKind:  bench.ReadByKey,
		Publishes: 20,
		Reads:     200,
		Duration:  5 * time.Second, // of virtual time
		Seed:      1,
	})
	if err != nil {
		log.Fatal(err)
	}
	for _, row := range report.Rows {
		fmt.Printf("%s: %d reads on %d nodes\n", row.System, row.Count, report.Nodes)
	}

	// Times vary a little from run to run. report.Text() has all of them as tables.
	chord, _ := report.Row(bench.SystemChord, bench.ReadByKey)
	auto, _ := report.Row(bench.SystemAuto, bench.ReadByKey)
	fmt.Println("auto reads faster:", auto.MeanMS < chord.MeanMS)
	fmt.Println("auto calls fewer nodes:", auto.Hops < chord.Hops)
	// Output:
	// chord: 200 reads on 12 nodes
	// auto: 200 reads on 12 nodes
	// auto reads faster: true
	// auto calls fewer nodes: true
}
