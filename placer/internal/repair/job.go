package repair

import (
	"slices"

	"github.com/michord/michord"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// holderStatus is how much a holder is worth to its objects, from the most to the least.
type holderStatus uint8

const (
	serving holderStatus = iota
	// lostBriefly is a holder that is lost, and still has time to return. Its copies count.
	lostBriefly
	// lostTooLong is a holder that has been lost for RepairAfter. It stays in a pointer until it
	// is replaced.
	lostTooLong
	leaving
	// gone is a holder that has left the ring for good.
	gone
)

func (r *Repairer) statusOf(m ring.Member) holderStatus {
	switch {
	case m.Gone:
		return gone
	case m.Lost && m.LostFor >= r.cfg.RepairAfter:
		return lostTooLong
	case m.Lost:
		return lostBriefly
	case m.Leaving:
		return leaving
	}
	return serving
}

// job is an object that may need repair.
type job struct {
	entry   pointers.Entry
	holders []ring.Member // those of the entry, in order
	// lacking has the holders that an audit found to have no undamaged copy. An audit asks a
	// holder which of some bodies it lacks.
	lacking []ring.ID
}

func (j job) lacks(m ring.Member) bool { return slices.Contains(j.lacking, m.Peer.ID) }

// statusFor is a holder's status for one object. A holder that the object's where no longer
// allows counts as leaving.
func (r *Repairer) statusFor(j job, m ring.Member) holderStatus {
	if r.cfg.Selector.Misplaced(j.entry.Record, m) {
		return leaving
	}
	return r.statusOf(m)
}

func (r *Repairer) needsRepair(j job) bool {
	record, worst := j.entry.Record, serving
	for _, m := range j.holders {
		worst = max(worst, r.statusFor(j, m))
	}
	someAlive := slices.ContainsFunc(j.holders, func(m ring.Member) bool { return !m.Lost })
	if worst > lostBriefly || len(j.lacking) > 0 || len(j.holders) < record.Copies || !someAlive {
		return true
	}
	return worst == serving && r.canSpread(record, j.holders)
}

// inOneZone reports whether copies that should be spread over zones are all in one.
func inOneZone(record pointers.Record, holders []ring.Member) bool {
	zone := holders[0].Metrics.Profile.Zone
	return len(holders) > 1 && zone != "" && record.Prefer != michord.PreferSuccessor &&
		!slices.ContainsFunc(holders, func(m ring.Member) bool { return m.Metrics.Profile.Zone != zone })
}

// canSpread reports whether one zone has all the copies, and a node in another could take one.
func (r *Repairer) canSpread(record pointers.Record, holders []ring.Member) bool {
	if !inOneZone(record, holders) {
		return false
	}
	eligible := r.cfg.Selector.Eligible(pointers.Entry{Record: record}, holders)
	for m := range r.cfg.Ring.Clockwise(r.cfg.Self) {
		if m.Metrics.Profile.Zone != holders[0].Metrics.Profile.Zone && eligible(m) {
			return true
		}
	}
	return false
}
