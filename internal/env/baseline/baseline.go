// Package baseline puts together the systems that michord is compared with, from michord's own
// parts. Each runs on real nodes, with the same transport and storage, so that a difference in
// the figures is due to the design alone.
package baseline

import (
	"context"

	"github.com/michord/michord/internal/env"
	"github.com/michord/michord/metrics"
	"github.com/michord/michord/placer"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// Chord returns plain Chord. It finds each successor by fingers, gossips no load, and caches no
// pointers. A successor that holds the body sends it with the pointer. Puts must prefer the
// successor.
func Chord() env.Design {
	return env.Design{
		Ring:     plainRing,
		Pointers: noLeases,
		Placer:   func(cfg *placer.Config) { cfg.Resolver, cfg.Cache = uncached{cfg.Pointers}, 0 },
	}
}

// Paper returns miChord exactly as published. It has Chord's ring. A read asks the successor and
// then the holder, a put by load takes the very best node of its window, and the average RTT to
// readers has the paper's k of 0.9.
func Paper() env.Design {
	return env.Design{
		Meter:    func(cfg *metrics.MeterConfig) { cfg.PaperSmoothing = true },
		Ring:     plainRing,
		Pointers: noLeases,
		Placer: func(cfg *placer.Config) {
			cfg.Resolver, cfg.Cache = unforwarded{uncached{cfg.Pointers}}, 0
			cfg.DrawByLoad = func([]float64) int { return 0 }
		},
	}
}

// OneHop returns michord without read leases and without a cache of bodies, so that every
// linearizable read goes to the key's successor. Puts must prefer the successor.
func OneHop() env.Design {
	return env.Design{Pointers: noLeases, Placer: func(cfg *placer.Config) { cfg.Cache = 0 }}
}

func noLeases(cfg *pointers.Config) { cfg.NoReadLeases = true }

func plainRing(cfg *ring.Config) { cfg.LookupByFingers, cfg.NoLoadGossip = true, true }

// uncached is a placer.Resolver that asks the key's successor every time.
type uncached struct{ *pointers.Router }

func (uncached) Cached(string) (e pointers.Entry, found, fresh bool) { return e, false, false }

func (uncached) NoteWrite(string, pointers.Entry) {}

// unforwarded is a placer.Resolver that never asks the successor to forward a read to a holder.
type unforwarded struct{ placer.Resolver }

func (u unforwarded) Read(ctx context.Context, key string, stale bool, _ *pointers.ForwardedRead) (pointers.Entry, ring.ID, error) {
	return u.Resolver.Read(ctx, key, stale, nil)
}
