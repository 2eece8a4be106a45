package plan

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/ring"
)

// ReplicaStatus is what a node reports of one of its replicas.
type ReplicaStatus struct {
	Arc     state.Arc `cbor:"1,keyasint"`
	Number  uint64    `cbor:"2,keyasint"`
	Leading bool      `cbor:"3,keyasint,omitempty"`
	// Problem is what a leader has yet to put right.
	Problem string `cbor:"4,keyasint,omitempty"`
	// Last is the end of the member's log.
	Last state.LogPosition `cbor:"5,keyasint"`
	// Abstains means that the replica does not vote, because it has been rewound or damaged and
	// has not recovered.
	Abstains bool   `cbor:"6,keyasint,omitempty"`
	Term     uint64 `cbor:"7,keyasint,omitempty"`
	// Damaged means that some of the replica's rows are damaged.
	Damaged bool `cbor:"8,keyasint,omitempty"`
	// Applied is the index of the last entry that the replica has applied, and Compacted that of
	// the entry before the first in its log. A node of feature level 1 reports neither.
	Applied   uint64 `cbor:"9,keyasint,omitempty"`
	Compacted uint64 `cbor:"10,keyasint,omitempty"`
}

// ArcSummary combines what the nodes that answered have reported of one arc.
type ArcSummary struct {
	// Arc is the latest state that any replica has applied.
	Arc state.Arc
	Led bool
	// Best is the node whose replica has the most advanced log, and last is the end of that log.
	Best ring.ID
	last state.LogPosition
	// BestIsDamaged is set only if every replica is damaged, since an undamaged one is preferred.
	BestIsDamaged bool
	// Damaged has the voters whose rows are damaged, and abstaining those that have
	// been rewound.
	Damaged, abstaining []state.Member
	// tooFarBehind has the undamaged voters that cannot repair a damaged one, because that one's
	// log does not reach back to their snapshots.
	tooFarBehind []state.Member
	// vacant has the voters whose nodes answer but have destroyed their replicas. That happens
	// where the arc is known only from a replica that is far behind.
	vacant []ring.ID
}

// Summarize returns the arcs in ring order. It leaves out the remains of arcs that have been
// handed over or rebuilt.
func Summarize(replicas map[ring.ID][]ReplicaStatus) []ArcSummary {
	byID := map[state.GroupID]ArcSummary{}
	for node, list := range replicas {
		for _, s := range list {
			g, known := byID[s.Arc.Group]
			if !known || s.Arc.Revision > g.Arc.Revision {
				g.Arc = s.Arc
			}
			ahead := g.last.Less(s.Last) || g.last == s.Last && slices.Compare(node[:], g.Best[:]) > 0
			if !known || g.BestIsDamaged && !s.Damaged || g.BestIsDamaged == s.Damaged && ahead {
				g.Best, g.last, g.BestIsDamaged = node, s.Last, s.Damaged
			}
			g.Led = g.Led || s.Leading
			byID[s.Arc.Group] = g
		}
	}
	all := slices.SortedFunc(maps.Values(byID), func(a, b ArcSummary) int { return slices.Compare(a.Arc.Span.End[:], b.Arc.Span.End[:]) })
	for i, g := range all {
		all[i].tooFarBehind = tooFarBehind(g.Arc, replicas)
		for _, m := range g.Arc.Voters() {
			// A member that has yet to apply a split still covers the arc with its parent.
			theirs, answers := replicas[m.Peer.ID]
			if answers && !slices.ContainsFunc(theirs, func(s ReplicaStatus) bool { return s.Arc.Span.Contains(g.Arc.Span.End) }) {
				all[i].vacant = append(all[i].vacant, m.Peer.ID)
			}
			for _, s := range theirs {
				if s.Arc.Group == g.Arc.Group && s.Damaged {
					all[i].Damaged = append(all[i].Damaged, m)
				} else if s.Arc.Group == g.Arc.Group && s.Abstains {
					all[i].abstaining = append(all[i].abstaining, m)
				}
			}
		}
	}
	return slices.DeleteFunc(slices.Clone(all), func(g ArcSummary) bool {
		return slices.ContainsFunc(all, func(h ArcSummary) bool { return h.Arc.Version > g.Arc.Version && h.Arc.Span.Contains(g.Arc.Span.End) })
	})
}

func tooFarBehind(a state.Arc, replicas map[ring.ID][]ReplicaStatus) (behind []state.Member) {
	applied, needed := map[state.Member]uint64{}, uint64(math.MaxUint64)
	for _, m := range a.Voters() {
		for _, s := range replicas[m.Peer.ID] {
			if s.Arc.Group == a.Group && s.Damaged {
				needed = min(needed, s.Compacted)
			} else if s.Arc.Group == a.Group {
				applied[m] = cmp.Or(s.Applied, s.Last.Index)
			}
		}
	}
	for m, index := range applied {
		if index < needed && needed != math.MaxUint64 {
			behind = append(behind, m)
		}
	}
	return behind
}

// LostQuorum reports whether an arc can never again have a quorum that remembers all its
// writes. A rewound member does not count once any voter is gone, since it needs all the
// others to recover.
func (g ArcSummary) LostQuorum(gone func(ring.ID) bool) bool {
	voters := g.Arc.Voters()
	all := len(voters)
	voters = slices.DeleteFunc(voters, func(m state.Member) bool { return gone(m.Peer.ID) || slices.Contains(g.vacant, m.Peer.ID) })
	if len(voters) < all {
		voters = slices.DeleteFunc(voters, func(m state.Member) bool { return slices.Contains(g.abstaining, m) })
	}
	return 2*len(voters) <= all
}

// BeyondRepair reports whether some voter is damaged, and no voter can repair it. Each one
// that is not gone is then damaged too, or is too far behind and has no leader to catch up
// from.
func (g ArcSummary) BeyondRepair(gone func(ring.ID) bool) bool {
	return len(g.Damaged) > 0 && !slices.ContainsFunc(g.Arc.Voters(), func(m state.Member) bool {
		return !gone(m.Peer.ID) && !slices.Contains(g.Damaged, m) && (g.Led || !slices.Contains(g.tooFarBehind, m))
	})
}
