package bench

import (
	"context"

	"github.com/michord/michord"
	"github.com/michord/michord/bench/internal/testbed"
	"github.com/michord/michord/internal/env"
	"github.com/michord/michord/internal/env/baseline"
	"github.com/michord/michord/node"
)

// System is a way to place and find objects: michord with one preference, or a baseline to
// compare it with. Every system runs the daemon's own code, and keeps its links open.
type System string

// The baselines.
const (
	// SystemChord is plain Chord: an iterative lookup by fingers, and one copy at the successor.
	SystemChord System = "chord"
	// SystemChordOneHop is michord's routing with three copies at the successors. It has no read
	// leases and no cache of bodies, so every linearizable read goes to the key's successor.
	SystemChordOneHop System = "chord-onehop"
	// SystemChordLeased is SystemChordOneHop with michord's read leases and cache. It is the
	// strongest baseline, so a gain over it is due to placement and mirrors alone.
	SystemChordLeased System = "chord-leased"
	// SystemPaperLoad is the paper's metric-1 exactly as published, with one copy of each object.
	SystemPaperLoad System = "paper-load"
	// SystemPaperActivity is the paper's metric-2, likewise.
	SystemPaperActivity System = "paper-activity"
)

// These systems are michord as shipped, with the preference of the same name.
const (
	SystemLoad    System = "load"
	SystemNear    System = "near"
	SystemReaders System = "readers"
	SystemAuto    System = "auto"
)

// SystemAutoMirrored is [SystemAuto] under a rule that makes every node a mirror of every key.
const SystemAutoMirrored System = "auto-mirrored"

// allSystems lists every system that can be run.
func allSystems() []System { return append(defaultSystems(), SystemChordLeased, SystemAutoMirrored) }

// sitesSystems lists the systems that WorkloadSites runs by default, with the baselines first.
func sitesSystems() []System {
	return []System{SystemChord, SystemChordOneHop, SystemChordLeased, SystemAuto, SystemAutoMirrored}
}

// defaultSystems lists those that the other workloads run by default, likewise.
func defaultSystems() []System {
	return []System{SystemChord, SystemChordOneHop, SystemPaperLoad, SystemPaperActivity, SystemLoad, SystemNear, SystemReaders, SystemAuto}
}

func (s System) design() env.Design {
	switch s {
	case SystemChord:
		return baseline.Chord()
	case SystemChordOneHop:
		return baseline.OneHop()
	case SystemPaperLoad, SystemPaperActivity:
		return baseline.Paper()
	}
	return env.Design{}
}

// isPlain reports whether the system is Chord or the paper's, which replicate no pointers and can
// only read by key.
func (s System) isPlain() bool {
	return s == SystemChord || s == SystemPaperLoad || s == SystemPaperActivity
}

func (s System) configure(cfg *node.Config) {
	if s.isPlain() {
		cfg.Replicas = 1
	}
}

// setRules gives a ring that has formed the rules of the system, if it has any.
func (s System) setRules(ctx context.Context, n *node.Node) error {
	if s != SystemAutoMirrored {
		return nil
	}
	return n.SetRule(ctx, michord.Rule{Mirror: michord.MirrorAll})
}

// movesCopies reports whether the system's copies follow their readers.
func (s System) movesCopies() bool {
	return s == SystemReaders || s == SystemAuto || s == SystemAutoMirrored
}

func (s System) putOptions() michord.PutOptions {
	switch s {
	case SystemChord:
		return michord.PutOptions{Prefer: michord.PreferSuccessor, Copies: 1}
	case SystemChordOneHop, SystemChordLeased:
		return michord.PutOptions{Prefer: michord.PreferSuccessor}
	case SystemAutoMirrored:
		return michord.PutOptions{Prefer: michord.PreferAuto}
	case SystemPaperLoad:
		return michord.PutOptions{Prefer: michord.PreferLoad, Copies: 1}
	case SystemPaperActivity:
		return michord.PutOptions{Prefer: michord.PreferActivity, Copies: 1}
	}
	return michord.PutOptions{Prefer: michord.Preference(s)}
}

// ReadKind is a way to read an object.
type ReadKind string

// The ways to read.
const (
	// ReadByKey is a linearizable read. It is the only kind that Chord and the paper have.
	ReadByKey ReadKind = "key"
	// ReadStale is a read by key that accepts an outdated pointer.
	ReadStale ReadKind = "stale"
	// ReadByRef uses the ref that the object's put returned, and so needs no pointer.
	ReadByRef ReadKind = "ref"
)

var readKinds = []ReadKind{ReadByKey, ReadStale, ReadByRef}

// effectiveReadKind returns how the system makes a read that the workload asks for as kind.
// Chord and the paper's systems can only read by key.
func (s System) effectiveReadKind(kind ReadKind) ReadKind {
	if s.isPlain() {
		return ReadByKey
	}
	return kind
}

// ringConfig describes the ring on which the system runs, with its data under dir.
func (s System) ringConfig(dir string, opts PlacementOptions) testbed.Config {
	return testbed.Config{
		Dir: dir, Topology: opts.Topology, Seed: opts.Seed, Bandwidth: opts.Bandwidth,
		Design: s.design(), Configure: s.configure,
	}
}
