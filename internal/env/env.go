// Package env replaces what a node runs on, so that tests and benchmarks
// can run the daemon's own code in a simulation.
package env

import (
	"context"
	"crypto/ed25519"
	"time"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/wire"
)

// Env lists the replacements. Its zero value is the real thing.
type Env struct {
	// Transport replaces QUIC. The node then needs an address to advertise.
	Transport func(self wire.ID) wire.Transport
	// Key is a new node's key, and so fixes its place on the ring.
	Key ed25519.PrivateKey
	// Wall replaces the wall clock. The monotonic clock stays. No lock is held
	// during a call, so a simulation may block there to pause the node.
	Wall func() time.Time
	// Disk replaces the hardware under the data directory.
	Disk disk.Device
	// Design replaces michord's own, for a benchmark to compare with.
	Design Design
	// TopLevel, if set, makes the node act as a build with that top feature level.
	// Its Transport should show peers the same.
	TopLevel int
}

type contextKey struct{}

// With has node.Start run on m. It goes by way of the context so that no public
// type has to name it.
func With(ctx context.Context, m Env) context.Context {
	return context.WithValue(ctx, contextKey{}, m)
}

// From returns what With gave, with the real wall clock if it has none.
func From(ctx context.Context) Env {
	m, _ := ctx.Value(contextKey{}).(Env)
	if m.Wall == nil {
		m.Wall = time.Now
	}
	return m
}

// Design is how much of michord a node uses.
type Design uint8

const (
	// Michord is all of it.
	Michord Design = iota
	// Chord finds each successor by fingers, and caches nothing. A successor that
	// holds the body sends it with the pointer.
	Chord
	// Paper is Chord with the miChord paper's pointers, to the letter: a read asks
	// the successor and then the holder, a put takes the very best of its window,
	// and k is 0.9.
	Paper
)
