// Package testring gives tests real nodes on loopback, and an HTTP API over them.
package testring

import (
	"cmp"
	"fmt"
	"testing"

	"github.com/michord/michord/gateway"
	"github.com/michord/michord/internal/localring"
	"github.com/michord/michord/node"
)

// Start returns the nodes of a healthy ring, named n1, n2 and so on. They stop
// with the test.
func Start(t *testing.T, count int) []*node.Node {
	t.Helper()
	return StartEach(t, make([]node.Config, count)...)
}

// StartEach is [Start] for nodes that have settings, or names, of their own.
func StartEach(t *testing.T, configs ...node.Config) []*node.Node {
	t.Helper()
	nodes, err := localring.Start(t.Context(), len(configs), nil, func(i int) node.Config {
		cfg := configs[i]
		cfg.DataDir, cfg.Name = t.TempDir(), cmp.Or(cfg.Name, fmt.Sprint("n", i+1))
		return cfg
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := nodes.Close(); err != nil {
			t.Error(err)
		}
	})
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
