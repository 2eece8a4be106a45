package pointers

import (
	"fmt"
	"slices"

	"github.com/michord/michord/internal/wire"
)

// notLeaderError says why a node cannot answer for an identifier, and which nodes might.
type notLeaderError struct {
	Reason string `cbor:"1,keyasint"`
	// Members are the arc's members, with its leader first. It is empty if the node has no replica
	// of the arc.
	Members []wire.Peer `cbor:"2,keyasint,omitempty"`
	// MayBeApplied means that a write was proposed, and may yet be applied.
	MayBeApplied bool `cbor:"3,keyasint,omitempty"`
	// Frozen means that the arc will never serve again, and the next one soon will.
	Frozen bool `cbor:"4,keyasint,omitempty"`
}

func (redirect *notLeaderError) Error() string { return redirect.Reason }

// notLeader returns a refusal that points to the other members. With an empty reason, it says
// that the leader does not answer or that there is none.
func (r *replica) notLeader(reason string) *notLeaderError {
	a, role := r.current()
	redirect := &notLeaderError{Reason: reason, Frozen: a.Frozen}
	for _, m := range a.Members {
		if m.Number == role.leader {
			redirect.Members = slices.Insert(redirect.Members, 0, m.Peer)
		} else {
			redirect.Members = append(redirect.Members, m.Peer)
		}
	}
	switch leader, known := a.Member(role.leader); {
	case reason != "":
	case known:
		redirect.Reason = fmt.Sprintf("its leader, %s, does not answer", r.host.cfg.Ring.Name(leader.Peer.ID))
	default:
		redirect.Reason = fmt.Sprintf("it has no leader, which takes a majority of %s", r.host.nodes.names(a.Voters()))
	}
	return redirect
}

const (
	reasonMoved    = "it is being split or handed over"
	reasonNoMember = "no node that answers is a member of it"
)
