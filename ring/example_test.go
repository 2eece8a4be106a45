package ring_test

import (
	"fmt"
	"log"

	"github.com/michord/michord/ring"
)

// This finds the node that keeps a key's pointer, given the NAME and ID columns of
// "michord status".
func Example() {
	var nodes []ring.ID
	names := map[ring.ID]string{}
	for name, text := range map[string]string{"oslo": "1f0c33aa", "lima": "8be2d410", "pune": "c47a9e05"} {
		id, err := ring.ParseID(text)
		if err != nil {
			log.Fatal(err)
		}
		nodes, names[id] = append(nodes, id), name
	}
	for _, key := range []string{"maps/paris", "maps/tokyo", "maps/sydney"} {
		id := ring.KeyID(key)
		successor, err := ring.Successor(id, nodes)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(key, id.Short(), names[successor])
	}
	// Output:
	// maps/paris 561bf819 lima
	// maps/tokyo dc60da53 oslo
	// maps/sydney 8ec52dc7 pune
}

func ExampleParseID() {
	id, _ := ring.ParseID("8be2d410")
	fmt.Println(id)

	_, err := ring.ParseID("lima")
	fmt.Println(err)
	// Output:
	// 8be2d41000000000000000000000000000000000000000000000000000000000
	// "lima" is not an identifier: 'l' is not a hexadecimal digit
}

// The span of a node's own identifier has all the keys of which that node is the successor.
func ExampleSpanOf() {
	nodes := []ring.ID{{0x20}, {0x60}, {0xc0}}
	for _, node := range nodes {
		span, err := ring.SpanOf(node, nodes)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%v has %.1f%% of the keys\n", span, 100*span.Share())
	}
	// Output:
	// (c0000000, 20000000] has 37.5% of the keys
	// (20000000, 60000000] has 25.0% of the keys
	// (60000000, c0000000] has 37.5% of the keys
}
