package plan

import (
	"slices"

	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/ring"
)

// Remedy is one step toward arcs that cover the ring again. It either rebuilds an arc from one
// replica, or relinks an arc to the one before it.
type Remedy struct {
	Summary ArcSummary
	// Start is where the arc should start, which is the end of the arc before it.
	Start   ring.ID
	Rebuild bool
	// Previous is the group to relink to, if Rebuild is not set.
	Previous state.GroupID
}

// Gap returns the part of the ring, if any, of which no replica is left. Relinking takes it
// over with no keys.
func (r Remedy) Gap() (ring.Span, bool) {
	span := r.Summary.Arc.Span
	return ring.Span{Start: r.Start, End: span.Start}, span.Start != r.Start && !span.Surrounds(r.Start)
}

// Remedies returns what the arcs need now that some nodes are gone for good. First, arcs that
// have lost their quorum are rebuilt, and with giveUpDamage so are those that are damaged
// beyond repair. Once all arcs have leaders, which settled reports, each is relinked to the
// one before it. Nothing is left to do when the arcs are settled and there are no remedies.
func Remedies(groups []ArcSummary, gone func(ring.ID) bool, giveUpDamage bool) (remedies []Remedy, settled bool) {
	givenUp := func(g ArcSummary) bool { return giveUpDamage && g.BeyondRepair(gone) }
	settled = !slices.ContainsFunc(groups, func(g ArcSummary) bool { return !g.Led || g.LostQuorum(gone) || givenUp(g) })
	for i, g := range groups {
		before := groups[(i+len(groups)-1)%len(groups)].Arc
		r := Remedy{Summary: g, Start: before.Span.End}
		switch {
		case g.LostQuorum(gone) && !g.Led || givenUp(g):
			r.Rebuild = true
		case settled && (g.Arc.Previous != before.Group || g.Arc.Span.Start != r.Start) && !g.Arc.Span.Surrounds(r.Start):
			r.Previous = before.Group
		default:
			continue
		}
		remedies = append(remedies, r)
	}
	return remedies, settled
}
