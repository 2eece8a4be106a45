package pointers

import (
	"cmp"
	"maps"
	"slices"

	"github.com/michord/michord/internal/ring"
)

// group is what the nodes that answer know of one arc.
type group struct {
	arc arc // the latest that any of them has applied
	led bool
	// best is the node with the most advanced log, and last the end of that.
	best          ring.ID
	last          position
	bestIsDamaged bool // a sound member is preferred
	// damaged has the voters whose rows are damaged, and abstaining those that have
	// been rewound.
	damaged, abstaining []member
	// tooFarBehind has the sound voters whose snapshots no damaged one can take, since
	// its own log does not reach back to them.
	tooFarBehind []member
	// vacant has the voters that answer and have retired their seats, which
	// happens where the arc is known only from a member that is far behind.
	vacant []ring.ID
}

// groupsOf returns the arcs in ring order, without what is left of those that
// were handed over or rebuilt.
func groupsOf(seats map[ring.ID][]Seat) []group {
	byID := map[groupID]group{}
	for node, list := range seats {
		for _, s := range list {
			g, known := byID[s.Arc.Group]
			if !known || s.Arc.Revision > g.arc.Revision {
				g.arc = s.Arc
			}
			ahead := g.last.less(s.Last) || g.last == s.Last && slices.Compare(node[:], g.best[:]) > 0
			if !known || g.bestIsDamaged && !s.Damaged || g.bestIsDamaged == s.Damaged && ahead {
				g.best, g.last, g.bestIsDamaged = node, s.Last, s.Damaged
			}
			g.led = g.led || s.Leading
			byID[s.Arc.Group] = g
		}
	}
	all := slices.SortedFunc(maps.Values(byID), func(a, b group) int { return slices.Compare(a.arc.Span.End[:], b.arc.Span.End[:]) })
	for i, g := range all {
		all[i].tooFarBehind = tooFarBehind(g.arc, seats)
		for _, m := range g.arc.voters() {
			// One that has yet to apply a split holds the place through the other half.
			theirs, answers := seats[m.Peer.ID]
			if answers && !slices.ContainsFunc(theirs, func(s Seat) bool { return s.Arc.Span.Contains(g.arc.Span.End) }) {
				all[i].vacant = append(all[i].vacant, m.Peer.ID)
			}
			for _, s := range theirs {
				if s.Arc.Group == g.arc.Group && s.Damaged {
					all[i].damaged = append(all[i].damaged, m)
				} else if s.Arc.Group == g.arc.Group && s.Abstains {
					all[i].abstaining = append(all[i].abstaining, m)
				}
			}
		}
	}
	return slices.DeleteFunc(slices.Clone(all), func(g group) bool {
		return slices.ContainsFunc(all, func(h group) bool { return h.arc.Version > g.arc.Version && h.arc.Span.Contains(g.arc.Span.End) })
	})
}

func tooFarBehind(a arc, seats map[ring.ID][]Seat) (behind []member) {
	applied, needed := map[member]uint64{}, uint64(noLimit)
	for _, m := range a.voters() {
		for _, s := range seats[m.Peer.ID] {
			if s.Arc.Group == a.Group && s.Damaged {
				needed = min(needed, s.Compacted)
			} else if s.Arc.Group == a.Group {
				applied[m] = cmp.Or(s.Applied, s.Last.Index)
			}
		}
	}
	for m, index := range applied {
		if index < needed && needed != noLimit {
			behind = append(behind, m)
		}
	}
	return behind
}

// remedy is one step in making the arcs whole again. It has a rebuild or an annex.
type remedy struct {
	group group
	// start is where the arc should start: at the end of the one before it.
	start   ring.ID
	rebuild bool
	// before is set for an annex.
	before groupID
}

// gap is the part of the ring, if any, that an annex takes over empty.
func (r remedy) gap() (ring.Span, bool) {
	span := r.group.arc.Span
	return ring.Span{Start: r.start, End: span.Start}, span.Start != r.start && !span.Surrounds(r.start)
}

// salvage says what arcs need now that some nodes are gone. Those that can never
// have a majority are rebuilt, and with giveUpDamage so are those beyond repair. Once
// all have leaders, each closes any gap before it. With no remedies and settled true,
// nothing is left to do.
func salvage(groups []group, gone func(ring.ID) bool, giveUpDamage bool) (remedies []remedy, settled bool) {
	givenUp := func(g group) bool { return giveUpDamage && g.beyondRepair(gone) }
	settled = !slices.ContainsFunc(groups, func(g group) bool { return !g.led || g.doomed(gone) || givenUp(g) })
	for i, g := range groups {
		before := groups[(i+len(groups)-1)%len(groups)].arc
		r := remedy{group: g, start: before.Span.End}
		switch {
		case g.doomed(gone) && !g.led || givenUp(g):
			r.rebuild = true
		case settled && (g.arc.Before != before.Group || g.arc.Span.Start != r.start) && !g.arc.Span.Surrounds(r.start):
			r.before = before.Group
		default:
			continue
		}
		remedies = append(remedies, r)
	}
	return remedies, settled
}

// doomed reports whether an arc can never have a majority that remembers all its
// writes. A rewound member needs each other member to recover.
func (g group) doomed(gone func(ring.ID) bool) bool {
	voters := g.arc.voters()
	all := len(voters)
	voters = slices.DeleteFunc(voters, func(m member) bool { return gone(m.Peer.ID) || slices.Contains(g.vacant, m.Peer.ID) })
	if len(voters) < all {
		voters = slices.DeleteFunc(voters, func(m member) bool { return slices.Contains(g.abstaining, m) })
	}
	return 2*len(voters) <= all
}

// beyondRepair reports whether each voter that is not gone has said that it is damaged,
// or is too far behind to rebuild those and has no leader to catch up from.
func (g group) beyondRepair(gone func(ring.ID) bool) bool {
	return len(g.damaged) > 0 && !slices.ContainsFunc(g.arc.voters(), func(m member) bool {
		return !gone(m.Peer.ID) && !slices.Contains(g.damaged, m) && (g.led || !slices.Contains(g.tooFarBehind, m))
	})
}
