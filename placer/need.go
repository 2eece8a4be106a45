package placer

import (
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/metrics"
	"github.com/michord/michord/ring"
)

// need is what holders are wanted for.
type need struct {
	key    string
	prefer preference
	where  where
	copies int
	size   int64
	ttl    time.Duration
	// have are the holders that there are already. Those in service count as copies.
	have []ring.Member
}

func (n need) refusal(m ring.Member) error {
	return m.Metrics.Profile.Policy.Admit(m.Metrics.Usage, n.size, n.ttl)
}

// possible reports whether a node could be a new holder, if it had room.
func (n need) possible(m ring.Member) bool {
	return inService(m) && !among(n.have, m.Peer.ID) && n.where.matches(m)
}

func (n need) eligible(m ring.Member) bool { return n.possible(m) && n.refusal(m) == nil }

// doubtful reports whether a node lacked room by a report that may be very old:
// nothing refreshes the metrics of those beyond the window.
func (n need) doubtful(m ring.Member) bool {
	return !m.Fresh && n.possible(m) && n.refusal(m) != nil &&
		m.Metrics.Profile.Policy.Admit(metrics.Usage{Free: n.size}, n.size, n.ttl) == nil
}

// measurable reports whether a node has what the preference ranks by.
func (n need) measurable(m ring.Member) bool {
	return !slices.ContainsFunc(n.prefer.terms, func(t term) bool { return t.missingFrom(m) })
}

func (t term) missingFrom(m ring.Member) bool {
	_, has := m.Metrics.Custom[t.name]
	return t.measure == byPlace && m.Metrics.Profile.Location == nil || (t.measure == byMin || t.measure == byMax) && !has
}

// check refuses a put that no node could satisfy, whatever its size.
func (p *Placer) check(n need) error {
	self := p.cfg.Ring.Self() // first, since it brings this node's own route up to date
	nodes := p.cfg.Ring.Clockwise(p.self)
	if err := n.where.check(nodes); err != nil {
		return err
	}
	for _, t := range n.prefer.terms {
		if t.measure == byScorer && p.cfg.Scorers[t.name] == nil {
			return michord.ErrInvalid.Errorf("the node that took the put has no scoring function %q", t.name)
		}
		if !t.missingFrom(self) && len(n.where) == 0 {
			continue
		}
		found := false
		for m := range nodes {
			if found = !m.Gone && n.where.matches(m) && !t.missingFrom(m); found {
				break
			}
		}
		switch {
		case !found && t.measure == byPlace:
			return michord.ErrNoMatch.Errorf("no node that could hold it has a location: start some with --location LAT,LON")
		case !found:
			return michord.ErrNoMatch.Errorf("no node that could hold it has the metric %q: start some with --metric %s=NUMBER", t.name, t.name)
		}
	}
	return nil
}
