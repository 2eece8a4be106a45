package bench

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/michord/michord/gateway"
	"github.com/michord/michord/internal/crew"
	"github.com/michord/michord/node"
	"github.com/michord/michord/topology"
)

const (
	speedFormTimeout = 3 * time.Minute
	speedHealthPoll  = 50 * time.Millisecond
)

// speedRing is nodes in this process, with real sockets on loopback and real
// files in a temporary directory.
type speedRing struct {
	dir     string
	nodes   []*node.Node
	servers []*gateway.Server
}

// startSpeedRing returns a healthy ring.
func startSpeedRing(ctx context.Context, opts SpeedOptions) (*speedRing, error) {
	ctx, cancel := context.WithTimeout(ctx, speedFormTimeout)
	defer cancel()
	dir, err := os.MkdirTemp("", "michord-speed-")
	if err != nil {
		return nil, fmt.Errorf("%w: set TMPDIR to a directory for the ring's data", err)
	}
	r := &speedRing{dir: dir}
	if err = r.grow(ctx, opts); err == nil {
		err = r.awaitHealth(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, r.close())
	}
	return r, nil
}

func (r *speedRing) grow(ctx context.Context, opts SpeedOptions) (err error) {
	var network *topology.Network
	if opts.Topology != nil {
		network = topology.NewNetwork(opts.Topology)
	}
	cfg := node.Config{Listen: "127.0.0.1:0", Secret: rand.Text()}
	for i := range opts.Nodes {
		cfg.Name = fmt.Sprint("n", i+1)
		cfg.DataDir = filepath.Join(r.dir, cfg.Name)
		if network != nil {
			if cfg.Socket, err = network.Listen(i); err != nil {
				return err
			}
		}
		n, err := node.Start(ctx, cfg)
		if err != nil {
			return fmt.Errorf("starting %s: %w", cfg.Name, err)
		}
		r.nodes = append(r.nodes, n)
		server, err := gateway.Listen(gateway.Config{Addr: cfg.Listen})
		if err != nil {
			return err
		}
		server.Attach(n)
		r.servers, cfg.Join = append(r.servers, server), []string{r.nodes[0].Addr()}
	}
	return nil
}

func (r *speedRing) awaitHealth(ctx context.Context) error {
	for {
		status, err := r.nodes[0].Status(ctx)
		if err == nil && status.Healthy && len(status.Nodes) == len(r.nodes) {
			return nil
		}
		if err == nil {
			err = fmt.Errorf("its problems are %q", status.Problems)
		}
		if !crew.Sleep(ctx, speedHealthPoll) {
			return fmt.Errorf("a ring of %d did not form in %v: %w: try fewer nodes", len(r.nodes), speedFormTimeout, err)
		}
	}
}

func (r *speedRing) urls() (urls []string) {
	for _, server := range r.servers {
		urls = append(urls, server.URL())
	}
	return urls
}

func (r *speedRing) close() error {
	now, cancel := context.WithCancel(context.Background())
	cancel()
	for _, server := range r.servers {
		server.Shutdown(now)
	}
	failures := crew.Map(r.nodes, len(r.nodes), (*node.Node).Close)
	return errors.Join(append(failures, os.RemoveAll(r.dir))...)
}
