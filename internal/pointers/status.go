package pointers

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/ring"
)

// Seat describes one node's member of an arc.
type Seat struct {
	Arc     arc    `cbor:"1,keyasint"`
	Number  uint64 `cbor:"2,keyasint"`
	Leading bool   `cbor:"3,keyasint,omitempty"`
	// Problem is what a leader has yet to put right.
	Problem string `cbor:"4,keyasint,omitempty"`
	// Last is the end of the member's log.
	Last position `cbor:"5,keyasint"`
	// Abstains means that it does not vote: it has been rewound or damaged, and has
	// not caught up.
	Abstains bool   `cbor:"6,keyasint,omitempty"`
	Term     uint64 `cbor:"7,keyasint,omitempty"`
	// Damaged means that its rows are.
	Damaged bool `cbor:"8,keyasint,omitempty"`
	// Applied is the last entry that it has applied, and Compacted the one before the
	// first in its log. A node of level 1 gives neither.
	Applied   uint64 `cbor:"9,keyasint,omitempty"`
	Compacted uint64 `cbor:"10,keyasint,omitempty"`
}

// Seats describes this node's members.
func (k *Keeper) Seats() (seats []Seat) {
	rewind := k.cfg.Ring.Rewound()
	for _, r := range k.all() {
		r.mu.RLock()
		seat := Seat{
			Arc: r.arc, Number: r.number, Leading: r.leading, Problem: r.problem, Last: r.log.last(), Term: r.knownTerm,
			Abstains: r.behind(rewind) || r.withdrawn(), Damaged: r.damage != sound, Applied: r.applied.Index, Compacted: r.log.compacted.Index,
		}
		if r.disputed != nil && seat.Problem == "" {
			seat.Problem = fmt.Sprintf("has members whose pointers differ, within %d keys of %.100q, and no majority to say which is right", compareRows, *r.disputed)
		}
		seats = append(seats, seat)
		r.mu.RUnlock()
	}
	return seats
}

// Census is the state of a ring's arcs.
type Census struct {
	Arcs     []michord.Arc
	Problems []string
	// Needed counts, for a node, the arcs that would lose their majority without it.
	Needed map[ring.ID]int
}

// Census judges the arcs by the seats of every node that is alive.
func (k *Keeper) Census(seats map[ring.ID][]Seat) Census {
	groups := groupsOf(seats)
	c := Census{Needed: map[ring.ID]int{}}
	var spans []ring.Span
	for _, g := range groups {
		spans = append(spans, g.arc.Span)
		problem := "has no leader, which takes a majority of " + k.names(g.arc.voters())
		described := michord.Arc{Start: g.arc.Span.Start.String(), End: g.arc.Span.End.String()}
		var able []ring.ID
		for _, m := range g.arc.voters() {
			name := k.cfg.Ring.Name(m.Peer.ID)
			described.Members = append(described.Members, name)
			i := slices.IndexFunc(seats[m.Peer.ID], func(s Seat) bool { return s.Arc.Group == g.arc.Group && s.Number == m.Number })
			if i < 0 || seats[m.Peer.ID][i].Abstains {
				continue
			}
			if able = append(able, m.Peer.ID); seats[m.Peer.ID][i].Leading {
				described.Leader, problem = name, k.shortfall(seats[m.Peer.ID][i], seats)
			}
		}
		switch {
		case g.beyondRepair(k.cfg.Ring.Gone):
			problem = problemBeyondRepair
		case len(g.damaged) > 0:
			problem = "is damaged on " + k.names(g.damaged) + ", and is to be rebuilt there from a sound member"
		}
		described.Problem = problem
		c.Arcs = append(c.Arcs, described)
		if problem != "" {
			c.Problems = append(c.Problems, k.title(g.arc.Span)+" "+problem)
		}
		if 2*(len(able)-1) <= len(g.arc.voters()) {
			for _, id := range able {
				c.Needed[id]++
			}
		}
	}
	if len(spans) == 0 {
		c.Problems = append(c.Problems, "no node that answers is a member of any arc")
	}
	for _, place := range uncovered(spans) {
		c.Problems = append(c.Problems, "no node that answers is a member of the arc of "+k.cfg.Ring.Name(k.arcEnd(place)))
	}
	return c
}

// shortfall does not rest on the leader's word alone, since the leader may not
// have heard yet of a node that has just joined or failed.
func (k *Keeper) shortfall(led Seat, seats map[ring.ID][]Seat) string {
	if led.Problem != "" {
		return led.Problem
	}
	for _, m := range led.Arc.Members {
		n, _ := k.cfg.Ring.Member(m.Peer.ID)
		theirs, alive := seats[m.Peer.ID]
		switch {
		case !alive && (!n.Lost || n.LostFor < k.cfg.RepairAfter):
			return "misses its member " + k.cfg.Ring.Name(m.Peer.ID)
		case alive && !slices.ContainsFunc(theirs, func(s Seat) bool { return s.Arc.Group == led.Arc.Group && s.Number == m.Number && !s.Abstains }):
			return "is copying itself to " + k.cfg.Ring.Name(m.Peer.ID)
		}
	}
	if at, ok := splitPoint(k.cfg.Ring.Clockwise(ring.Next(led.Arc.Span.Start)), led.Arc.Span); ok {
		return "is to be split at " + k.cfg.Ring.Name(at)
	}
	if end, _ := k.cfg.Ring.Member(led.Arc.Span.End); orphans(end, k.cfg.RepairAfter) {
		return "is being handed over to the next arc"
	}
	for _, n := range ideal(k.cfg.Ring.Clockwise(led.Arc.Span.End), led.Arc, k.replicaCount(), k.cfg.RepairAfter) {
		if _, seated := led.Arc.seatOf(n.Peer.ID); !seated {
			return "is adding " + n.Name
		}
	}
	return ""
}

// Ping returns nil if the arc at this node's own place answers.
func (k *Keeper) Ping(ctx context.Context, limit time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	_, err := describeCall.do(ctx, k, k.self, struct{}{})
	return err
}
