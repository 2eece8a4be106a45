// Package localring runs a ring of real nodes in this process, over loopback.
package localring

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/env"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/node"
	"github.com/michord/michord/topology"
)

const (
	formTimeout = 3 * time.Minute
	healthPoll  = 50 * time.Millisecond
)

// Ring is the nodes, in the order of their numbers.
type Ring []*node.Node

// Start returns a healthy ring of count nodes. config gives each node's name, directory and
// other settings, and Start adds the addresses and the secret. delays, unless nil, has the
// RTTs between the nodes.
func Start(ctx context.Context, count int, delays *topology.Matrix, config func(i int) node.Config) (Ring, error) {
	return StartIn(ctx, count, delays, config, func(int) env.Env { return env.From(ctx) })
}

// StartIn is [Start] with an environment for each node.
func StartIn(ctx context.Context, count int, delays *topology.Matrix, config func(i int) node.Config, envOf func(i int) env.Env) (Ring, error) {
	ctx, cancel := context.WithTimeout(ctx, formTimeout)
	defer cancel()
	r, secret, configs := make(Ring, count), rand.Text(), make([]node.Config, count)
	for i := range configs {
		configs[i] = config(i)
	}
	var network *topology.Network
	if delays != nil {
		network = topology.NewNetwork(delays)
	}
	start := func(ctx context.Context, i int, join ...string) (err error) {
		cfg := configs[i]
		cfg.Listen, cfg.Secret, cfg.Join = "127.0.0.1:0", secret, join
		if network != nil {
			if cfg.Socket, err = network.Listen(i); err != nil {
				return err
			}
		}
		if r[i], err = node.Start(env.With(ctx, envOf(i)), cfg); err != nil {
			return fmt.Errorf("starting %s: %w", cfg.Name, err)
		}
		return nil
	}

	if err := start(ctx, 0); err != nil {
		return nil, err
	}
	joiners, joining := errgroup.WithContext(ctx)
	for i := 1; i < count; i++ {
		joiners.Go(func() error { return start(joining, i, r[0].Addr()) })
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

func (r Ring) awaitHealth(ctx context.Context) error {
	for {
		status, err := r[0].Status(ctx)
		if err == nil && status.Healthy && len(status.Nodes) == len(r) {
			return nil
		}
		if err == nil {
			err = fmt.Errorf("it has %d of %d nodes, and the problems %q", len(status.Nodes), len(r), status.Problems)
		}
		if !tasks.Sleep(ctx, healthPoll) {
			return michord.ErrUnavailable.Errorf("the ring did not form in %v: %w: try fewer nodes or shorter delays", formTimeout, err)
		}
	}
}

// Close stops all the nodes at once, so that none starts to repair the ring.
func (r Ring) Close() error {
	return errors.Join(tasks.Map(r, len(r), func(n *node.Node) error {
		if n == nil { // it never started
			return nil
		}
		return n.Close()
	})...)
}
