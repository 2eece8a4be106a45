package pointers

import (
	"fmt"
	"slices"

	"github.com/michord/michord/internal/wire"
)

// detour says why a node cannot answer for a place, and who might.
type detour struct {
	Why string `cbor:"1,keyasint"`
	// Members are those of the arc, its leader first. They are unset where the
	// node has no member of it.
	Members []wire.Peer `cbor:"2,keyasint,omitempty"`
	// Maybe means that a write was proposed, and may yet be applied.
	Maybe bool `cbor:"3,keyasint,omitempty"`
	// Frozen means that the arc will never serve again, and the next one soon will.
	Frozen bool `cbor:"4,keyasint,omitempty"`
}

func (d *detour) Error() string { return d.Why }

// detour points to the other members. An empty why is "this one does not lead".
func (r *replica) detour(why string) *detour {
	a, s := r.view()
	d := &detour{Why: why, Frozen: a.Frozen}
	for _, m := range a.Members {
		if m.Number == s.leader {
			d.Members = slices.Insert(d.Members, 0, m.Peer)
		} else {
			d.Members = append(d.Members, m.Peer)
		}
	}
	switch leader, known := a.member(s.leader); {
	case why != "":
	case known:
		d.Why = fmt.Sprintf("its leader, %s, does not answer", r.k.cfg.Ring.Name(leader.Peer.ID))
	default:
		d.Why = fmt.Sprintf("it has no leader, which takes a majority of %s", r.k.names(a.voters()))
	}
	return d
}

const (
	whyMoved  = "it is being split or handed over"
	whyNobody = "no node that answers is a member of it"
)
