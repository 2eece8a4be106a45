// Package demo runs a ring of real nodes in one process, with a wide-area
// network's delays between them, and measures what each preference does to
// the same file.
package demo

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/michord/michord"
	"github.com/michord/michord/gateway"
	"github.com/michord/michord/internal/crew"
	"github.com/michord/michord/internal/metrics"
	"github.com/michord/michord/node"
	"github.com/michord/michord/placelab"
	"github.com/michord/michord/topology"
)

// How many nodes a demo has. It needs one to publish and another to read.
const (
	MinNodes     = 2
	DefaultNodes = 8
	MaxNodes     = 64
)

const (
	formTimeout = 3 * time.Minute
	healthPoll  = 100 * time.Millisecond
)

// Site is what was made up about a node, for the preferences to choose by.
type Site struct {
	Name  string  `json:"name"`
	Zone  string  `json:"zone"`
	Disk  string  `json:"disk"`
	Price float64 `json:"price"`
	// RTTMillis is from the first node, which publishes.
	RTTMillis float64 `json:"rtt_ms"`
}

// Ring is a node for each of a matrix's.
type Ring struct {
	matrix  *topology.Matrix
	sites   []Site
	nodes   []*node.Node
	servers []*gateway.Server
	labs    []*placelab.Service
}

// Start returns a healthy ring, whose nodes keep their data under dir.
func Start(ctx context.Context, dir string, matrix *topology.Matrix) (*Ring, error) {
	ctx, cancel := context.WithTimeout(ctx, formTimeout)
	defer cancel()
	r := &Ring{matrix: matrix, sites: sitesOf(matrix), nodes: make([]*node.Node, matrix.Len())}
	network, secret := topology.NewNetwork(matrix), rand.Text()
	start := func(ctx context.Context, i int, join ...string) (err error) {
		cfg := r.config(i)
		cfg.DataDir, cfg.Secret, cfg.Join = filepath.Join(dir, "node-"+strconv.Itoa(i+1)), secret, join
		if cfg.Socket, err = network.Listen(i); err != nil {
			return err
		}
		if r.nodes[i], err = node.Start(ctx, cfg); err != nil {
			return fmt.Errorf("starting %s: %w", cfg.Name, err)
		}
		return nil
	}

	if err := start(ctx, 0); err != nil {
		return nil, err
	}
	joiners, joining := errgroup.WithContext(ctx)
	for i := 1; i < len(r.nodes); i++ {
		joiners.Go(func() error { return start(joining, i, r.nodes[0].Addr()) })
	}
	err := joiners.Wait()
	if err == nil {
		err = r.awaitHealth(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, r.Close())
	}
	return r, nil
}

func sitesOf(matrix *topology.Matrix) []Site {
	usable := true
	for i := range matrix.Len() {
		usable = usable && metrics.CheckLabel("name", matrix.Name(i)) == nil
	}
	sites := make([]Site, matrix.Len())
	for i := range sites {
		sites[i] = Site{
			Name:      matrix.Name(i),
			Zone:      matrix.Zone(i),
			Disk:      []string{"hdd", "ssd"}[i%2],
			Price:     float64(1 + (5*i+6)%9),
			RTTMillis: millis(matrix.RTT(0, i)),
		}
		if !usable {
			// The number keeps apart the labels that differed only in what is dropped.
			label := strings.FieldsFunc(sites[i].Name, func(r rune) bool { return metrics.CheckLabel("name", string(r)) != nil })
			sites[i].Name = strings.TrimSuffix(fmt.Sprintf("%d-%.15s", i+1, strings.Join(label, "-")), "-")
		}
	}
	return sites
}

func (r *Ring) config(i int) node.Config {
	site := r.sites[i]
	cfg := node.Config{
		Name:    site.Name,
		Zone:    site.Zone,
		Tags:    map[string]string{"disk": site.Disk},
		Metrics: map[string]float64{"price": site.Price},
	}
	if location, known := r.matrix.Location(i); known {
		cfg.Location = &location
	}
	return cfg
}

func (r *Ring) awaitHealth(ctx context.Context) error {
	for {
		status, err := r.nodes[0].Status(ctx)
		if err == nil && status.Healthy && len(status.Nodes) == len(r.nodes) {
			return nil
		}
		if err == nil {
			err = fmt.Errorf("it has %d of %d nodes, and the problems %q", len(status.Nodes), len(r.nodes), status.Problems)
		}
		if !crew.Sleep(ctx, healthPoll) {
			return michord.ErrUnavailable.Errorf("the ring did not form in %v: %w: try fewer nodes or shorter delays", formTimeout, err)
		}
	}
}

// Sites describes the nodes, in the order of the matrix.
func (r *Ring) Sites() []Site { return r.sites }

// Serve gives each node an HTTP API on a free port of loopback, and returns
// their URLs in the order of the matrix.
func (r *Ring) Serve() ([]string, error) {
	var urls []string
	for _, n := range r.nodes {
		server, err := gateway.Listen(gateway.Config{Addr: "127.0.0.1:0"})
		if err != nil {
			return nil, err
		}
		lab := placelab.New(n, placelab.Options{Name: n.Name()})
		server.AttachPlaceLab(lab)
		server.Attach(n)
		r.servers, r.labs, urls = append(r.servers, server), append(r.labs, lab), append(urls, server.URL())
	}
	return urls, nil
}

// Close cuts off any requests and stops the nodes.
func (r *Ring) Close() error {
	now, cancel := context.WithCancel(context.Background())
	cancel()
	for _, server := range r.servers {
		server.Shutdown(now)
	}
	for _, lab := range r.labs {
		lab.Close()
	}
	return errors.Join(crew.Map(r.nodes, len(r.nodes), func(n *node.Node) error {
		if n == nil {
			return nil
		}
		return n.Close()
	})...)
}

func millis(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }
