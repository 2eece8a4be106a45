package node

import (
	"context"
	"io"
	"log/slog"
	"sync"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/env"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/metrics"
	"github.com/michord/michord/node/internal/document"
	"github.com/michord/michord/objects"
	"github.com/michord/michord/placer"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// readyTimeout is how long Ready waits for an arc to answer.
const readyTimeout = 2 * time.Second

// Node is a running peer. It is safe for concurrent use.
type Node struct {
	// Start sets these, and they do not change afterwards.
	cfg        Config
	env        env.Env
	log        *slog.Logger
	name       string
	secretFile string
	founded    bool

	// These are the node's parts, each of which uses only those above it.
	db        *disk.DB
	endpoint  *wire.Endpoint
	meter     *metrics.Meter
	objects   *objects.Store
	ring      *ring.Ring
	pointers  *pointers.Host
	documents *document.Store
	placer    *placer.Placer

	// tasks runs the node's own background work. Its context ends when the node stops.
	tasks     *tasks.Group
	failed    chan error
	departure departure

	// Start appends to closers, and Close calls them once, in reverse order.
	closers []func() error
	closed  sync.Once
}

var _ michord.Store = (*Node)(nil)

// Put implements michord.Store.
func (n *Node) Put(ctx context.Context, key string, body io.Reader, opts michord.PutOptions) (michord.Published, error) {
	if err := n.checkRunning(); err != nil {
		return michord.Published{}, err
	}
	return n.placer.Put(ctx, key, body, opts)
}

// Get implements michord.Store.
func (n *Node) Get(ctx context.Context, key string, opts michord.GetOptions) (*michord.Object, error) {
	if err := n.checkRunning(); err != nil {
		return nil, err
	}
	return n.placer.Get(ctx, key, opts)
}

// GetRef opens the version that a pointer's Ref names, for as long as its body
// is kept. It goes straight to a holder.
func (n *Node) GetRef(ctx context.Context, ref string, opts michord.GetOptions) (*michord.Object, error) {
	if err := n.checkRunning(); err != nil {
		return nil, err
	}
	return n.placer.GetRef(ctx, ref, opts)
}

// Stat implements michord.Store.
func (n *Node) Stat(ctx context.Context, key string, opts michord.StatOptions) (michord.Pointer, error) {
	if err := n.checkRunning(); err != nil {
		return michord.Pointer{}, err
	}
	return n.placer.Stat(ctx, key, opts)
}

// Explain is Stat, with the candidates for the object's copies, their metrics
// and their scores.
func (n *Node) Explain(ctx context.Context, key string, opts michord.StatOptions) (michord.Explanation, error) {
	if err := n.checkRunning(); err != nil {
		return michord.Explanation{}, err
	}
	return n.placer.Explain(ctx, key, opts)
}

// Delete implements michord.Store.
func (n *Node) Delete(ctx context.Context, key string, opts michord.DeleteOptions) error {
	if err := n.checkRunning(); err != nil {
		return err
	}
	return n.placer.Delete(ctx, key, opts)
}

// List implements michord.Store.
func (n *Node) List(ctx context.Context, opts michord.ListOptions) (michord.Page, error) {
	if err := n.checkRunning(); err != nil {
		return michord.Page{}, err
	}
	return n.placer.List(ctx, opts)
}

// Ready returns nil if the node can serve: its disk answers, and so does the arc that its own
// identifier lies in.
func (n *Node) Ready(ctx context.Context) error {
	if err := n.checkRunning(); err != nil {
		return err
	}
	if n.db.Stalled() {
		return michord.ErrUnavailable.Errorf("the disk of %s has stopped answering: check the device that holds %s", n.name, n.db.Dir())
	}
	return n.pointers.Router().Ping(ctx, readyTimeout)
}

// checkRunning returns ErrUnavailable once the node has stopped.
func (n *Node) checkRunning() error {
	if n.tasks.Context().Err() != nil {
		return michord.ErrUnavailable.Errorf("the node %s has stopped", n.name)
	}
	return nil
}

// Name is the node's name in the ring.
func (n *Node) Name() string { return n.name }

// ID is the node's identifier on the ring, in hex.
func (n *Node) ID() string { return n.ring.Peer().ID.String() }

// Addr is the address that the node advertises, which others can join through.
func (n *Node) Addr() string { return n.ring.Peer().Addr }

// Founded reports whether this start created the ring.
func (n *Node) Founded() bool { return n.founded }

// SecretFile is where the node keeps the ring's secret, or empty if it was given one.
func (n *Node) SecretFile() string { return n.secretFile }

// SetMetric advertises a number for min:NAME and max:NAME to rank by. Within seconds it
// reaches the nodes that have this one as a successor or a finger.
func (n *Node) SetMetric(name string, value float64) error { return n.meter.SetCustom(name, value) }

// Failed yields an error if the node cannot go on, as when its disk fails. The
// program should then Close it.
func (n *Node) Failed() <-chan error { return n.failed }

func (n *Node) fail(err error) {
	select {
	case n.failed <- err:
		n.log.Error("the node cannot go on", "err", err)
	default:
	}
}

// Close stops the node. It stays a member of its ring, and its data is not copied elsewhere
// until RepairAfter has passed. Close may be called more than once.
func (n *Node) Close() (err error) {
	n.closed.Do(func() {
		for i := len(n.closers) - 1; i >= 0; i-- {
			if failure := n.closers[i](); err == nil {
				err = failure
			}
		}
	})
	return err
}
