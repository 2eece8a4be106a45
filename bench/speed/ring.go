package speed

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/michord/michord/gateway"
	"github.com/michord/michord/internal/localring"
	"github.com/michord/michord/node"
)

// ownRing is the ring that a run starts if it is given none. Its nodes are in this process,
// with real sockets on loopback and real files in a temporary directory.
type ownRing struct {
	dir     string
	nodes   localring.Ring
	servers []*gateway.Server
}

// startOwnRing returns a healthy ring.
func startOwnRing(ctx context.Context, opts Options) (*ownRing, error) {
	dir, err := os.MkdirTemp("", "michord-speed-")
	if err != nil {
		return nil, fmt.Errorf("%w: set TMPDIR to a directory for the ring's data", err)
	}
	r := &ownRing{dir: dir}
	r.nodes, err = localring.Start(ctx, opts.Nodes, opts.Topology, func(i int) node.Config {
		name := fmt.Sprint("n", i+1)
		return node.Config{Name: name, DataDir: filepath.Join(dir, name)}
	})
	if err != nil {
		return nil, errors.Join(err, r.close())
	}
	for _, n := range r.nodes {
		server, err := gateway.Listen(gateway.Config{Addr: "127.0.0.1:0"})
		if err != nil {
			return nil, errors.Join(err, r.close())
		}
		server.Attach(n)
		r.servers = append(r.servers, server)
	}
	return r, nil
}

func (r *ownRing) urls() (urls []string) {
	for _, server := range r.servers {
		urls = append(urls, server.URL())
	}
	return urls
}

func (r *ownRing) close() error {
	now, cancel := context.WithCancel(context.Background())
	cancel()
	for _, server := range r.servers {
		server.Shutdown(now)
	}
	return errors.Join(r.nodes.Close(), os.RemoveAll(r.dir))
}
