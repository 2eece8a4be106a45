package pointers

import (
	"math/rand/v2"
	"slices"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/ring"
	"github.com/michord/michord/internal/wire"
)

// groupID names an arc's Raft group. It is random, and never used again.
type groupID uint64

func newGroupID() groupID { return groupID(rand.Uint64() | 1) }

// member is a node's seat in a group. A node that is removed and added again
// gets a new number, so Raft never meets a member that has forgotten its log.
type member struct {
	Number  uint64    `cbor:"1,keyasint"`
	Peer    wire.Peer `cbor:"2,keyasint"` // the ring may know a newer address
	Learner bool      `cbor:"3,keyasint,omitempty"`
}

// arc is the replicated state of a group, apart from its rows. Its slices are
// replaced and never modified, so a copy is a snapshot.
type arc struct {
	Group groupID `cbor:"1,keyasint"`
	// Span.End is fixed for the life of the group. A split moves Start forward,
	// and a hand-over from the arc before moves it back.
	Span ring.Span `cbor:"2,keyasint"`
	// Before is the group whose span ends where this one starts.
	Before groupID `cbor:"3,keyasint"`
	// Version orders the arcs that have ever held one place.
	Version uint64 `cbor:"4,keyasint"`
	// Revision rises with any change to the span, the members or a hand-over.
	// Such a change names the revision that it was decided on.
	Revision uint64 `cbor:"5,keyasint"`

	Members    []member `cbor:"6,keyasint"`
	NextNumber uint64   `cbor:"7,keyasint"`

	// Generation is at least that of any version of any key in the span.
	Generation michord.Generation `cbor:"8,keyasint,omitempty"`
	// Horizon only rises. No write stamped at or before it is ever applied.
	Horizon int64 `cbor:"9,keyasint,omitempty"`

	// Frozen means that the arc is being handed over, and will never serve again.
	Frozen bool `cbor:"10,keyasint,omitempty"`
	// Incoming is the hand-over that this arc is receiving.
	Incoming *incoming `cbor:"11,keyasint,omitempty"`

	// Level is the feature level that the arc has taken, or zero for level 1.
	Level int `cbor:"12,keyasint,omitempty"`
}

type incoming struct {
	Attempt uint64    `cbor:"1,keyasint"`
	Span    ring.Span `cbor:"2,keyasint"`
	Steps   uint64    `cbor:"3,keyasint,omitempty"` // applied since Begin
}

// firstArc is the whole ring, kept by its founder alone.
func firstArc(founder wire.Peer) arc {
	group := newGroupID()
	return arc{
		Group:      group,
		Span:       ring.Span{Start: founder.ID, End: founder.ID},
		Before:     group,
		Members:    []member{{Number: 1, Peer: founder}},
		NextNumber: 2,
	}
}

func (a arc) serves(place ring.ID) bool { return !a.Frozen && a.Span.Contains(place) }

// follows reports whether a starts where b ends, and the two share no place. b
// may be out of date: a group that has dissolved and not noticed yet, or a span
// that has since been split, and in part merged into a.
func (a arc) follows(b arc) bool {
	return b.Group == a.Before && b.Span.End == a.Span.Start && !b.Span.Contains(a.Span.End)
}

func (a arc) member(number uint64) (member, bool) {
	return a.find(func(m member) bool { return m.Number == number })
}

func (a arc) seatOf(node ring.ID) (member, bool) {
	return a.find(func(m member) bool { return m.Peer.ID == node })
}

func (a arc) find(match func(member) bool) (member, bool) {
	if i := slices.IndexFunc(a.Members, match); i >= 0 {
		return a.Members[i], true
	}
	return member{}, false
}

func (a arc) voters() []member {
	return slices.DeleteFunc(slices.Clone(a.Members), func(m member) bool { return m.Learner })
}

func (a arc) soleVoter(number uint64) bool {
	voters := a.voters()
	return len(voters) == 1 && voters[0].Number == number
}

func (a arc) confState() *pb.ConfState {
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
