package placer

import (
	"slices"

	"github.com/michord/michord"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// health is what a holder is worth to its objects, from the most to the least.
type health uint8

const (
	serving health = iota
	// absent is lost, and still within the time that it has to return.
	absent
	// overdue is lost for longer. It stays in a pointer until it is replaced.
	overdue
	leaving
	gone
)

func (p *Placer) healthOf(m ring.Member) health {
	switch {
	case m.Gone:
		return gone
	case m.Lost && m.LostFor >= p.cfg.RepairAfter:
		return overdue
	case m.Lost:
		return absent
	case m.Leaving:
		return leaving
	}
	return serving
}

// job is an object whose copies are not all they should be.
type job struct {
	entry   pointers.Entry
	holders []ring.Member // of the entry, in order
	// lacking are the holders that an audit found to have no sound copy.
	lacking []ring.ID
}

func (j job) lacks(m ring.Member) bool { return slices.Contains(j.lacking, m.Peer.ID) }

// misplaced reports whether a holder has come back with labels that the object's
// where does not allow. A where that is not understood moves nothing.
func (j job) misplaced(m ring.Member) bool {
	w, err := parseWhere(j.entry.Record.Where)
	return err == nil && !m.Lost && !w.matches(m)
}

// worth is a holder's health for one object, to which a misplaced one is leaving.
func (p *Placer) worth(j job, m ring.Member) health {
	if j.misplaced(m) {
		return leaving
	}
	return p.healthOf(m)
}

func (p *Placer) needsRepair(j job) bool {
	r, worst := j.entry.Record, serving
	for _, m := range j.holders {
		worst = max(worst, p.worth(j, m))
	}
	return worst > absent || len(j.lacking) > 0 || len(j.holders) < r.Copies ||
		!slices.ContainsFunc(j.holders, func(m ring.Member) bool { return !m.Lost }) ||
		worst == serving && p.huddled(r, j.holders)
}

// oneZone reports whether copies that should be spread over zones are all in one.
func oneZone(r pointers.Record, holders []ring.Member) bool {
	zone := holders[0].Metrics.Profile.Zone
	return len(holders) > 1 && zone != "" && r.Prefer != michord.PreferSuccessor &&
		!slices.ContainsFunc(holders, func(m ring.Member) bool { return m.Metrics.Profile.Zone != zone })
}

// huddled reports whether one zone has all the copies, and need not.
func (p *Placer) huddled(r pointers.Record, holders []ring.Member) bool {
	if !oneZone(r, holders) {
		return false
	}
	n := p.needFor(pointers.Entry{Record: r}, holders)
	for m := range p.cfg.Ring.Clockwise(p.self) {
		if m.Metrics.Profile.Zone != holders[0].Metrics.Profile.Zone && n.eligible(m) {
			return true
		}
	}
	return false
}
