package placer

import (
	"iter"
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/metrics"
	"github.com/michord/michord/placer/internal/members"
	"github.com/michord/michord/ring"
)

// placement says what holders are wanted for one body.
type placement struct {
	key    string
	prefer preference
	where  where
	// ownConditions counts the conditions of a put's where that no rule has added.
	ownConditions int
	copies        int
	size          int64
	ttl           time.Duration
	// holders are the nodes that have the body already. Those in service count as copies.
	holders []ring.Member
}

// admit returns nil if a node's storage policy and free room allow it to take the body.
func (pl placement) admit(m ring.Member) error {
	return m.Metrics.Profile.Policy.Admit(m.Metrics.Usage, pl.size, pl.ttl)
}

// possible reports whether a node could be a new holder, if it had room.
func (pl placement) possible(m ring.Member) bool {
	return members.InService(m) && !members.Contains(pl.holders, m.Peer.ID) && pl.where.matches(m)
}

// eligible reports whether a node could be a new holder now.
func (pl placement) eligible(m ring.Member) bool { return pl.possible(m) && pl.admit(m) == nil }

// mayHaveRoomNow reports whether a node is ruled out only for want of room, and by a report
// that may be very old. Nothing refreshes the metrics of the nodes beyond the window.
func (pl placement) mayHaveRoomNow(m ring.Member) bool {
	return !m.Fresh && pl.possible(m) && pl.admit(m) != nil &&
		m.Metrics.Profile.Policy.Admit(metrics.Usage{Free: pl.size}, pl.size, pl.ttl) == nil
}

// hasMetrics reports whether a node has all that the preference ranks by.
func (pl placement) hasMetrics(m ring.Member) bool {
	return !slices.ContainsFunc(pl.prefer.terms, func(t term) bool { return t.missingFrom(m) })
}

// missingFrom reports whether the term needs a location or an operator's metric that a node
// lacks.
func (t term) missingFrom(m ring.Member) bool {
	_, has := m.Metrics.Custom[t.name]
	return t.criterion == byLocation && m.Metrics.Profile.Location == nil || (t.criterion == byMin || t.criterion == byMax) && !has
}

// presentIn reports whether some node that w allows has what the term ranks by.
func (t term) presentIn(nodes iter.Seq[ring.Member], w where) bool {
	for m := range nodes {
		if !m.Gone && w.matches(m) && !t.missingFrom(m) {
			return true
		}
	}
	return false
}

// check refuses a put that no node could satisfy, whatever its size.
func (s *selector) check(pl placement) error {
	self := s.ring.Self() // first, since it brings this node's own route up to date
	nodes := s.ring.Clockwise(s.self)
	if err := pl.where.check(nodes); err != nil {
		return err
	}
	for _, t := range pl.prefer.terms {
		if t.criterion == byScorer && s.scorers[t.name] == nil {
			return michord.ErrInvalid.Errorf("the node that took the put has no scoring function %q", t.name)
		}
		if !t.missingFrom(self) && len(pl.where) == 0 {
			continue
		}
		switch found := t.presentIn(nodes, pl.where); {
		case !found && t.criterion == byLocation:
			return michord.ErrNoMatch.Errorf("no node that could hold it has a location: start some with --location LAT,LON")
		case !found:
			return michord.ErrNoMatch.Errorf("no node that could hold it has the metric %q: start some with --metric %s=NUMBER", t.name, t.name)
		}
	}
	return nil
}
