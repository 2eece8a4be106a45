package state

import (
	"slices"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/michord/michord"
	"github.com/michord/michord/ring"
)

// ArcChange is a leader's decision to change the arc itself. It has exactly one action. It has
// no effect unless the arc is still at Revision, so it may safely be proposed twice, or by a
// leader whose view was out of date.
type ArcChange struct {
	Revision uint64 `cbor:"1,keyasint"`

	Split *Split `cbor:"2,keyasint,omitempty"`
	// AddReplica adds a learner, or makes a learner a voter.
	AddReplica *Member `cbor:"3,keyasint,omitempty"`
	// RemoveReplica is the number of a member to remove.
	RemoveReplica uint64 `cbor:"4,keyasint,omitempty"`
	// Freeze stops the arc from serving, for good, so that it can finish a hand-over.
	Freeze bool `cbor:"5,keyasint,omitempty"`
	// AbortIncoming gives up on an incoming hand-over that has stalled.
	AbortIncoming bool    `cbor:"6,keyasint,omitempty"`
	Relink        *Relink `cbor:"7,keyasint,omitempty"`
}

// Split makes the identifiers up to and including At an arc of their own, the child.
//
// The child starts as a copy of the parent's state, with the same members, so every replica
// that applies the entry can create its replica of the child by itself. Entries after the
// split find that the parent no longer serves the child's keys, and the child's log starts
// empty. So each write is applied by exactly one of the two.
type Split struct {
	At    ring.ID `cbor:"1,keyasint"`
	Child GroupID `cbor:"2,keyasint"`
}

// Relink attaches an arc to the one before it, after michord forget has rebuilt that arc or
// has found the arcs between them lost. The identifiers of lost arcs are taken over with no
// keys.
type Relink struct {
	Group      GroupID            `cbor:"1,keyasint"`
	Start      ring.ID            `cbor:"2,keyasint"`
	Previous   GroupID            `cbor:"3,keyasint"`
	Generation michord.Generation `cbor:"4,keyasint,omitempty"`
	// Changed is beyond every position of the lost arcs. It is set only from feature level 2 on.
	Changed int64 `cbor:"5,keyasint,omitempty"`
}

// appliesTo reports whether the change was decided on the arc as it is now, and would leave it
// valid.
func (change ArcChange) appliesTo(a Arc) bool {
	switch {
	case change.Revision != a.Revision:
		return false
	case change.AddReplica != nil:
		if old, isMember := a.Member(change.AddReplica.Number); isMember {
			return old.Learner
		}
		return change.AddReplica.Number >= a.NextNumber
	case change.RemoveReplica != 0:
		return !a.SoleVoter(change.RemoveReplica)
	case change.Split != nil:
		return !a.Frozen && !a.Leased && a.Span.Surrounds(change.Split.At)
	case change.Freeze:
		return a.Frozen || !a.Leased
	case change.Relink != nil:
		return change.Relink.Group == a.Group && !a.Span.Surrounds(change.Relink.Start)
	}
	return true
}

// ConfChange returns the change of members that Raft must be told of, or nil if there is none.
// The receiver may be nil.
func (change *ArcChange) ConfChange() *pb.ConfChange {
	switch {
	case change == nil:
	case change.AddReplica != nil && change.AddReplica.Learner:
		return &pb.ConfChange{Type: pb.ConfChangeAddLearnerNode.Enum(), NodeId: new(change.AddReplica.Number)}
	case change.AddReplica != nil:
		return &pb.ConfChange{Type: pb.ConfChangeAddNode.Enum(), NodeId: new(change.AddReplica.Number)}
	case change.RemoveReplica != 0:
		return &pb.ConfChange{Type: pb.ConfChangeRemoveNode.Enum(), NodeId: new(change.RemoveReplica)}
	}
	return nil
}

// ApplyArcChange reports whether the change took effect.
func (m *Machine) ApplyArcChange(change ArcChange) bool {
	a := &m.Arc
	if !change.appliesTo(*a) {
		return false
	}
	a.Revision++
	without := func(number uint64) []Member {
		return slices.DeleteFunc(slices.Clone(a.Members), func(m Member) bool { return m.Number == number })
	}
	switch {
	case change.AddReplica != nil:
		a.Members = append(without(change.AddReplica.Number), *change.AddReplica)
		a.NextNumber = max(a.NextNumber, change.AddReplica.Number+1)
	case change.RemoveReplica != 0:
		a.Members = without(change.RemoveReplica)
	case change.Split != nil:
		m.AbortIncoming()
		a.Version++
		c := SplitChild{Arc: *a}
		c.Arc.Group, c.Arc.Span.End = change.Split.Child, change.Split.At
		c.Segments, m.Rows.Segments = SplitSegments(m.Rows.Segments, c.Arc.Span)
		a.Previous, a.Span.Start = change.Split.Child, change.Split.At
		m.Children = append(m.Children, c)
	case change.Freeze:
		m.AbortIncoming()
		a.Frozen = true
	case change.AbortIncoming:
		m.AbortIncoming()
	case change.Relink != nil:
		m.AbortIncoming()
		if gap := (ring.Span{Start: change.Relink.Start, End: a.Span.Start}); gap.Start != gap.End {
			m.Rows.Segments = append(slices.Clone(m.Rows.Segments), NewSegment(gap))
			if a.AdvanceChanged() != 0 { // The keys of the gap have been lost.
				a.Changed = max(a.Changed, change.Relink.Changed)
			}
			a.Version++
		}
		a.Span.Start, a.Previous, a.Generation = change.Relink.Start, change.Relink.Previous, max(a.Generation, change.Relink.Generation)
	}
	return true
}
