package topology_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/michord/michord/node"
	"github.com/michord/michord/topology"
)

func ExampleRead() {
	const edges = `source,target,rtt_ms
paris,london,8
london,boston,70
`
	m, err := topology.Read(strings.NewReader(edges), "")
	if err != nil {
		log.Fatal(err)
	}
	// This pair was not measured, so it is estimated by way of London.
	fmt.Println(m.Name(0), "to", m.Name(2), "is", m.RTT(0, 2))
	// Output: paris to boston is 78ms
}

func ExampleWorld() {
	m := topology.World(3, 1)
	for i := range m.Len() {
		fmt.Println(m.Name(i), m.Zone(i), m.RTT(0, i).Round(time.Millisecond))
	}
	// Output:
	// stockholm eu 0s
	// dallas na 131ms
	// hanoi as 127ms
}

// Two real nodes on one machine form a ring, over a link with an RTT of 10 ms.
func ExampleNetwork() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "example-")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	m, err := topology.Read(strings.NewReader("paris,london,10\n"), topology.Milliseconds)
	if err != nil {
		log.Fatal(err)
	}

	network := topology.NewNetwork(m)
	var members []string
	for i := range m.Len() {
		socket, err := network.Listen(i)
		if err != nil {
			log.Fatal(err)
		}
		n, err := node.Start(ctx, node.Config{
			DataDir: filepath.Join(dir, m.Name(i)),
			Name:    m.Name(i),
			Socket:  socket,
			Join:    members,
			Secret:  "a secret for this example only",
		})
		if err != nil {
			log.Fatal(err)
		}
		defer n.Close()
		members = append(members, n.Addr())
		fmt.Println(n.Name(), "is in the ring")
	}
	// Output:
	// paris is in the ring
	// london is in the ring
}
