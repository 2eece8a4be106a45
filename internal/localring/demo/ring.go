// Package demo runs a ring of real nodes in one process, with a wide-area
// network's delays between them, and measures what each preference does to
// the same file. A second ring runs plain Chord with the same delays, so that
// reads can be compared with it.
package demo

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/michord/michord/gateway"
	"github.com/michord/michord/internal/env"
	"github.com/michord/michord/internal/env/baseline"
	"github.com/michord/michord/internal/formats/nodespec"
	"github.com/michord/michord/internal/localring"
	"github.com/michord/michord/internal/tasks"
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

// Site has a node's invented attributes, which give the preferences something to choose by.
type Site struct {
	Name  string  `json:"name"`
	Zone  string  `json:"zone"`
	Disk  string  `json:"disk"`
	Price float64 `json:"price"`
	// RTTMillis is the RTT from the first node, which is the publisher.
	RTTMillis float64 `json:"rtt_ms"`
}

// Ring is a running demo, with a node for each row of a latency matrix.
type Ring struct {
	matrix  *topology.Matrix
	sites   []Site
	nodes   localring.Ring
	servers []*gateway.Server
	labs    []*placelab.Service

	// chord has a node of plain Chord at each site, and was healthy from chordFormed on.
	chord       localring.Ring
	chordFormed time.Time
}

// Start returns a healthy ring, whose nodes keep their data under dir.
func Start(ctx context.Context, dir string, matrix *topology.Matrix) (*Ring, error) {
	r := &Ring{matrix: matrix, sites: sitesOf(matrix)}
	// A site's two nodes have one identifier, so that a key has the same successor in both rings.
	keys := make([]ed25519.PrivateKey, matrix.Len())
	for i := range keys {
		var err error
		if _, keys[i], err = ed25519.GenerateKey(nil); err != nil {
			return nil, err
		}
	}
	both, ctx := errgroup.WithContext(ctx)
	both.Go(func() (err error) {
		r.nodes, err = localring.StartIn(ctx, matrix.Len(), matrix, func(i int) node.Config {
			cfg := r.config(i)
			cfg.DataDir = filepath.Join(dir, "node-"+strconv.Itoa(i+1))
			return cfg
		}, func(i int) env.Env { return env.Env{Key: keys[i]} })
		if err != nil {
			return err
		}
		// The rule comes before any read, since a node that becomes a mirror gives up its grants.
		if err := r.nodes[0].SetRule(ctx, mirrorRule); err != nil {
			return fmt.Errorf("setting a rule for mirrors: %w", err)
		}
		r.awaitFormerReplicas(ctx)
		return nil
	})
	both.Go(func() (err error) {
		r.chord, err = localring.StartIn(ctx, matrix.Len(), matrix, func(i int) node.Config {
			cfg := r.config(i)
			cfg.DataDir, cfg.Replicas = filepath.Join(dir, "chord-"+strconv.Itoa(i+1)), 1
			return cfg
		}, func(i int) env.Env { return env.Env{Key: keys[i], Design: baseline.Chord()} })
		r.chordFormed = time.Now()
		return err
	})
	if err := both.Wait(); err != nil {
		return nil, errors.Join(err, r.Close())
	}
	return r, nil
}

func sitesOf(matrix *topology.Matrix) []Site {
	usable := true
	for i := range matrix.Len() {
		usable = usable && nodespec.CheckLabel("name", matrix.Name(i)) == nil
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
			// Characters that a node's name cannot have are dropped. The number keeps names distinct.
			label := strings.FieldsFunc(sites[i].Name, func(r rune) bool { return nodespec.CheckLabel("name", string(r)) != nil })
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

// Sites describes the nodes, in the order of the matrix.
func (r *Ring) Sites() []Site { return r.sites }

// Serve gives each node an HTTP API on a free port of loopback, and returns
// their URLs in the order of the matrix. It stops the ring of plain Chord, so
// Compare must not be called afterwards.
func (r *Ring) Serve() ([]string, error) {
	chord := r.chord
	r.chord = nil
	if err := chord.Close(); err != nil {
		return nil, err
	}
	var urls []string
	for _, n := range r.nodes {
		server, err := gateway.Listen(gateway.Config{Addr: "127.0.0.1:0"})
		if err != nil {
			return nil, err
		}
		lab := placelab.New(n, placelab.Config{Name: n.Name()})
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
	return slices.Concat(r.nodes, r.chord).Close()
}

func millis(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

// awaitFormerReplicas waits until the replicas that the joins removed have been destroyed, which
// takes a few seconds. Until then their nodes get no grants in those arcs.
func (r *Ring) awaitFormerReplicas(ctx context.Context) {
	const limit, pause = 10 * time.Second, 50 * time.Millisecond
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	for want := len(r.nodes) * min(len(r.nodes), node.DefaultReplicas); ; {
		replicas := 0
		for _, n := range r.nodes {
			replicas += n.Stats().Arcs
		}
		if replicas <= want || !tasks.Sleep(ctx, pause) {
			return
		}
	}
}
