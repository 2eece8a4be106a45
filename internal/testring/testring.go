// Package testring gives tests real nodes on loopback, and an HTTP API over them.
package testring

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/michord/michord/gateway"
	"github.com/michord/michord/internal/crew"
	"github.com/michord/michord/node"
)

const formTimeout = 2 * time.Minute

// Start returns the nodes of a healthy ring, named n1, n2 and so on. They stop
// with the test.
func Start(t *testing.T, count int) []*node.Node {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), formTimeout)
	defer cancel()
	var nodes []*node.Node
	var join []string
	for i := range count {
		n, err := node.Start(ctx, node.Config{DataDir: t.TempDir(), Listen: "127.0.0.1:0", Name: fmt.Sprint("n", i+1), Secret: "test ring secret", Join: join})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() {
			if err := n.Close(); err != nil {
				t.Error(err)
			}
		})
		nodes, join = append(nodes, n), append(join, n.Addr())
	}
	for _, n := range nodes {
		for {
			status, err := n.Status(ctx)
			if err == nil && status.Healthy && len(status.Nodes) == count {
				break
			}
			if !crew.Sleep(ctx, 20*time.Millisecond) {
				t.Fatalf("the ring did not form: %+v, %v", status, err)
			}
		}
	}
	return nodes
}

// Serve serves n, unless it is nil, on a free port until the test ends.
func Serve(t *testing.T, n gateway.Node, cfg gateway.Config) *gateway.Server {
	t.Helper()
	cfg.Addr = "127.0.0.1:0"
	server, err := gateway.Listen(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { server.Shutdown(t.Context()) })
	if n != nil {
		server.Attach(n)
	}
	return server
}
