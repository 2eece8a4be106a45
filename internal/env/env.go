// Package env replaces what a node runs on, so that tests and benchmarks
// can run the daemon's own code in a simulation.
package env

import (
	"context"
	"crypto/ed25519"
	"time"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/metrics"
	"github.com/michord/michord/placer"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// Env lists the replacements. With its zero value a node uses the real network, clock and disk.
type Env struct {
	// Transport replaces QUIC. The node then needs an address to advertise.
	Transport func(self wire.ID) wire.Transport
	// Key is a new node's key, and so fixes its identifier.
	Key ed25519.PrivateKey
	// Wall replaces the wall clock. The monotonic clock stays. No lock is held
	// during a call, so a simulation may block there to pause the node.
	Wall func() time.Time
	// Disk replaces the hardware under the data directory.
	Disk disk.Device
	// Design replaces some of the node's parts.
	Design Design
	// TopLevel, if set, makes the node act as a build with that top feature level.
	// Its Transport should show peers the same.
	TopLevel int
}

type contextKey struct{}

// With returns a context with which node.Start runs a node in e. The Env travels in the context so
// that no public type has to name it.
func With(ctx context.Context, e Env) context.Context {
	return context.WithValue(ctx, contextKey{}, e)
}

// From returns the Env that With put in a context, or else the zero Env. Its Wall is never nil.
func From(ctx context.Context) Env {
	e, _ := ctx.Value(contextKey{}).(Env)
	if e.Wall == nil {
		e.Wall = time.Now
	}
	return e
}

// Design lets a benchmark put another system together from a node's parts. node.Start calls each
// hook that is set, in this order, as it builds the node. The zero Design is michord as it ships.
type Design struct {
	// Meter may change the configuration that the meter is about to be built from.
	Meter func(*metrics.MeterConfig)
	// Ring does the same for the ring.
	Ring func(*ring.Config)
	// Pointers does the same for the host of arcs.
	Pointers func(*pointers.Config)
	// Placer does the same for the placer. Its configuration has all the node's other parts, from
	// which the hook can build replacements for the placer's own.
	Placer func(*placer.Config)
}
