package pointers

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/michord/michord/ring"
)

// Seat describes one node's member of an arc.
type Seat struct {
	Arc     arc    `cbor:"1,keyasint"`
	Number  uint64 `cbor:"2,keyasint"`
	Leading bool   `cbor:"3,keyasint,omitempty"`
	// Problem is what a leader has yet to put right.
	Problem string `cbor:"4,keyasint,omitempty"`
}

// Span is the part of the ring that the member takes its arc to be.
func (s Seat) Span() ring.Span { return s.Arc.Span }

// Seats describes this node's members.
func (k *Keeper) Seats() (seats []Seat) {
	for _, r := range k.all() {
		a, s := r.view()
		seats = append(seats, Seat{Arc: a, Number: r.number, Leading: s.leading, Problem: s.problem})
	}
	return seats
}

// Census is the state of a ring's arcs.
type Census struct {
	Arcs     int
	Problems []string
}

// Census judges the arcs by the seats of every node that is alive.
func (k *Keeper) Census(seats map[ring.ID][]Seat) (c Census) {
	var led []Seat
	latest := map[groupID]arc{}
	for _, list := range seats {
		for _, s := range list {
			if s.Leading {
				led = append(led, s)
			}
			if known, ok := latest[s.Arc.Group]; !ok || s.Arc.Revision > known.Revision {
				latest[s.Arc.Group] = s.Arc
			}
		}
	}
	var spans []ring.Span
	for _, s := range led {
		spans = append(spans, s.Arc.Span)
		delete(latest, s.Arc.Group)
		if problem := k.shortfall(s, seats); problem != "" {
			c.Problems = append(c.Problems, k.title(s.Arc.Span)+" "+problem)
		}
	}
	c.Arcs = len(led)
	for _, a := range latest {
		// What is left of an arc that was handed over does not count.
		if !slices.ContainsFunc(led, func(s Seat) bool { return s.Arc.Span.Contains(a.Span.End) && s.Arc.Version > a.Version }) {
			c.Arcs++
			spans = append(spans, a.Span)
			c.Problems = append(c.Problems, fmt.Sprintf("%s has no leader, which takes a majority of %s", k.title(a.Span), k.names(a.voters())))
		}
	}
	if len(spans) == 0 {
		c.Problems = append(c.Problems, "no node that answers is a member of any arc")
	}
	for _, place := range uncovered(spans) {
		c.Problems = append(c.Problems, fmt.Sprintf("no node that answers is a member of the arc that follows %s", place.Short()))
	}
	slices.Sort(c.Problems)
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
		case alive && !slices.ContainsFunc(theirs, func(s Seat) bool { return s.Arc.Group == led.Arc.Group && s.Number == m.Number }):
			return "is copying itself to " + k.cfg.Ring.Name(m.Peer.ID)
		}
	}
	if at, ok := splitPoint(k.cfg.Ring.Clockwise(ring.Next(led.Arc.Span.Start)), led.Arc.Span); ok {
		return "is to be split at " + k.cfg.Ring.Name(at)
	}
	for _, n := range ideal(k.cfg.Ring.Clockwise(led.Arc.Span.End), led.Arc, k.replicaCount(), k.cfg.RepairAfter) {
		if _, seated := led.Arc.seatOf(n.Peer.ID); !seated {
			return "is adding " + n.Name
		}
	}
	return ""
}

// Ping returns nil if the arc at this node's own place answers.
func (k *Keeper) Ping(ctx context.Context, patience time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	_, err := describeCall.do(ctx, k, k.self, struct{}{})
	return err
}

// Led is an arc that this node leads, from one election or change of span to
// the next. Two are equal only if no other leader has come between them.
type Led struct {
	group         groupID
	term, version uint64
}

// Leading lists the arcs that this node leads.
func (k *Keeper) Leading() (led []Led) {
	for _, r := range k.all() {
		if a, s := r.view(); s.leading && !a.Frozen {
			led = append(led, Led{r.group, s.ledTerm, a.Version})
		}
	}
	return led
}

// Walk visits the entries of a led arc in key order, a page at a time and
// without inline bodies. It reports whether it reached the end.
func (k *Keeper) Walk(led Led, visit func([]Entry) bool) (finished bool, err error) {
	r := k.replica(led.group)
	for from, to := pointerRows, pointerRows.beyond(); from < to; {
		var entries []Entry
		if r == nil || !r.whileLed(led, func() { entries, from, err = r.entries(from, to, pageRows/4) }) {
			return false, nil
		}
		if err != nil || !visit(entries) {
			return false, err
		}
	}
	return true, nil
}

func (r *replica) whileLed(led Led, look func()) bool {
	r.mu.RLock()
	defer r.mu.RUnlock()
	still := r.leading && !r.gone && r.ledTerm == led.term && r.arc.Version == led.version
	if still {
		look()
	}
	return still
}
