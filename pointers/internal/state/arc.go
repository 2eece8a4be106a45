package state

import (
	"math/rand/v2"
	"slices"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/ring"
)

// GroupID identifies an arc's Raft group. It is drawn at random, is never zero, and is never
// used again.
type GroupID uint64

func NewGroupID() GroupID { return GroupID(rand.Uint64() | 1) }

// Member is one replica of an arc, as the group knows it. A node that is removed and added
// again gets a new number, so Raft never meets a member that has forgotten its log.
type Member struct {
	Number uint64 `cbor:"1,keyasint"`
	// Peer is the member's node. The ring may know a newer address for it.
	Peer    wire.Peer `cbor:"2,keyasint"`
	Learner bool      `cbor:"3,keyasint,omitempty"`
}

// Arc is the replicated state of a group, apart from its rows. Its slices are replaced and
// never modified, so a copy of the struct is safe to keep.
type Arc struct {
	Group GroupID `cbor:"1,keyasint"`
	// Span is the identifiers that the arc owns. Its end is fixed for the life of the group. A
	// split moves its start forward, and a hand-over from the previous arc moves it back.
	Span ring.Span `cbor:"2,keyasint"`
	// Previous is the group whose span ends where this one starts.
	Previous GroupID `cbor:"3,keyasint"`
	// Version orders all the arcs that have ever owned one identifier: a later owner has a higher
	// version. A node that has several replicas which cover an identifier goes by the highest.
	Version uint64 `cbor:"4,keyasint"`
	// Revision rises with every change to the span, the members or a hand-over. Each such change
	// names the revision on which it was decided, so a stale decision has no effect.
	Revision uint64 `cbor:"5,keyasint"`

	Members []Member `cbor:"6,keyasint"`
	// NextNumber is the number that the next new member gets.
	NextNumber uint64 `cbor:"7,keyasint"`

	// Generation is at least the generation of any version that any key in the span has had.
	Generation michord.Generation `cbor:"8,keyasint,omitempty"`
	// Horizon is a time in Unix nanoseconds, which only rises. A write whose stamp is at or before
	// it is never applied. See [Write].
	Horizon int64 `cbor:"9,keyasint,omitempty"`

	// Frozen means that the arc is being handed over, and will never serve again.
	Frozen bool `cbor:"10,keyasint,omitempty"`
	// Incoming is the hand-over that this arc is receiving, or nil.
	Incoming *IncomingHandover `cbor:"11,keyasint,omitempty"`

	// Level is the feature level that the arc has taken, or zero for level 1.
	Level int `cbor:"12,keyasint,omitempty"`

	// Leased means that other nodes may hold read leases. A new leader must then wait them out
	// before it overwrites a key, and the arc can neither split nor freeze.
	Leased bool `cbor:"13,keyasint,omitempty"`
	// Changed is the change clock, from feature level 2 on. Each put and delete raises it, to at
	// least the horizon. So it orders all the changes to a key, in whichever arcs they were made.
	Changed int64 `cbor:"14,keyasint,omitempty"`
}

// IncomingHandover is the receiver's record of a hand-over in progress.
type IncomingHandover struct {
	Attempt uint64    `cbor:"1,keyasint"`
	Span    ring.Span `cbor:"2,keyasint"`
	// Steps counts the steps that have been applied since Begin.
	Steps uint64 `cbor:"3,keyasint,omitempty"`
}

// FirstArc returns an arc that spans the whole ring, with its founder as the only member.
func FirstArc(founder wire.Peer) Arc {
	group := NewGroupID()
	return Arc{
		Group:      group,
		Span:       ring.Span{Start: founder.ID, End: founder.ID},
		Previous:   group,
		Members:    []Member{{Number: 1, Peer: founder}},
		NextNumber: 2,
	}
}

// AdvanceChanged gives the next change its place in the order, and returns that. Below feature
// level 2 it returns zero, since members of level 1 keep no such clock.
func (a *Arc) AdvanceChanged() int64 {
	if a.Level >= 2 {
		a.Changed = max(a.Changed+1, a.Horizon)
	}
	return a.Changed
}

// Serves reports whether the arc takes reads and writes for an identifier.
func (a Arc) Serves(id ring.ID) bool { return !a.Frozen && a.Span.Contains(id) }

// follows reports whether a starts where b ends, with no overlap. It is strict because b may
// be out of date: its group may have dissolved without noticing yet, or its span may have been
// split since, and in part merged into a.
func (a Arc) follows(b Arc) bool {
	return b.Group == a.Previous && b.Span.End == a.Span.Start && !b.Span.Contains(a.Span.End)
}

// Member finds a member by its number.
func (a Arc) Member(number uint64) (Member, bool) {
	return a.find(func(m Member) bool { return m.Number == number })
}

// MemberOn finds the member that is on a node.
func (a Arc) MemberOn(node ring.ID) (Member, bool) {
	return a.find(func(m Member) bool { return m.Peer.ID == node })
}

func (a Arc) find(match func(Member) bool) (Member, bool) {
	if i := slices.IndexFunc(a.Members, match); i >= 0 {
		return a.Members[i], true
	}
	return Member{}, false
}

// Voters returns the members that are not learners, in a new slice.
func (a Arc) Voters() []Member {
	return slices.DeleteFunc(slices.Clone(a.Members), func(m Member) bool { return m.Learner })
}

// SoleVoter reports whether a member is the only voter, and so a quorum by itself.
func (a Arc) SoleVoter(number uint64) bool {
	voters := a.Voters()
	return len(voters) == 1 && voters[0].Number == number
}

// ConfState returns the members in the form that Raft takes.
func (a Arc) ConfState() *pb.ConfState {
	cs := pb.EnsureConfState(&pb.ConfState{})
	for _, m := range a.Members {
		if m.Learner {
			cs.Learners = append(cs.Learners, m.Number)
		} else {
			cs.Voters = append(cs.Voters, m.Number)
		}
	}
	return cs
}
