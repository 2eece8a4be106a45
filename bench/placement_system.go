package bench

import (
	"github.com/michord/michord"
	"github.com/michord/michord/internal/env"
	"github.com/michord/michord/node"
)

// System is one way to place and find objects. All run the daemon's own code,
// and all keep their links warm.
type System string

// The systems.
const (
	// Chord is plain: an iterative lookup by fingers, and one copy at the successor.
	Chord System = "chord"
	// ChordOneHop is michord with three copies at the successors. It is the
	// strongest baseline, which shows what placement itself adds.
	ChordOneHop System = "chord-onehop"
	// PaperLoad and PaperActivity are the paper's two metrics, to the letter.
	PaperLoad     System = "paper-load"
	PaperActivity System = "paper-activity"
	// The rest are michord as shipped, with the preference of that name.
	Load    System = "load"
	Near    System = "near"
	Readers System = "readers"
	Auto    System = "auto"
)

// Systems lists them all, the baselines first.
func Systems() []System {
	return []System{Chord, ChordOneHop, PaperLoad, PaperActivity, Load, Near, Readers, Auto}
}

func (s System) design() env.Design {
	switch s {
	case Chord:
		return env.Chord
	case PaperLoad, PaperActivity:
		return env.Paper
	}
	return env.Michord
}

func (s System) configure(cfg *node.Config) {
	if s.design() != env.Michord {
		cfg.Replicas = 1
	}
}

func (s System) putOptions() michord.PutOptions {
	switch s {
	case Chord:
		return michord.PutOptions{Prefer: michord.PreferSuccessor, Copies: 1}
	case ChordOneHop:
		return michord.PutOptions{Prefer: michord.PreferSuccessor}
	case PaperLoad:
		return michord.PutOptions{Prefer: michord.PreferLoad, Copies: 1}
	case PaperActivity:
		return michord.PutOptions{Prefer: michord.PreferActivity, Copies: 1}
	}
	return michord.PutOptions{Prefer: michord.Preference(s)}
}

// ReadKind is a way to read an object.
type ReadKind string

// The ways to read.
const (
	// ByKey is linearizable. It is the only way that Chord and the paper have.
	ByKey ReadKind = "key"
	Stale ReadKind = "stale"
	// ByRef uses the ref that the object's put returned.
	ByRef ReadKind = "ref"
)

var readKinds = []ReadKind{ByKey, Stale, ByRef}

// kindOf is how a system makes a read that is of this kind in michord.
func (s System) kindOf(kind ReadKind) ReadKind {
	if s.design() != env.Michord {
		return ByKey
	}
	return kind
}
