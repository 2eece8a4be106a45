package migrate

import (
	"context"
	"slices"
	"time"

	"github.com/michord/michord/placer/internal/demand"
	"github.com/michord/michord/placer/internal/members"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

const (
	// A move must take both this share and this time off the mean RTT of a read.
	minGainShare = 0.25
	minGain      = 5 * time.Millisecond
	// priorReads is how many reads the ring's demand counts for beside the object's own, so that
	// a few reads do not pull every copy to one corner.
	priorReads = 8
	// readerCandidates is how many of the busiest readers are candidates, beside the window.
	readerCandidates = 4
)

// review moves one of an object's copies if that is worthwhile, and reports whether it tried. It
// leaves alone an object that repair may be working on, or that has a holder with no coordinate.
func (m *Migrator) review(ctx context.Context, e pointers.Entry, readers readStats) bool {
	holders := members.Holders(m.cfg.Ring, &e.Record)
	unready := func(h ring.Member) bool { return !members.InService(h) || !h.Metrics.Coordinate.Known() }
	if !m.cfg.FollowsReaders(e.Record.Prefer) || len(holders) != e.Record.Copies || slices.ContainsFunc(holders, unready) {
		return false
	}
	d, busiest := m.demandOf(readers)
	window, possible := m.cfg.Ring.Window(), m.cfg.Selector.Possible(e, holders)
	busiest = members.Filter(busiest, func(r ring.Member) bool { return possible(r) && !members.Contains(window, r.Peer.ID) })
	plan := func() (swap, bool) {
		return bestSwap(d, holders, m.cfg.Selector.RankEligible(e, holders, slices.Concat(window, busiest)))
	}
	if _, worthwhile := plan(); !worthwhile {
		return false
	}
	// What is known of the readers' room and load may be long out of date.
	busiest = members.Refresh(ctx, m.cfg.Ring, busiest, false)
	s, worthwhile := plan()
	if worthwhile {
		if err := m.apply(ctx, e, holders, s); err != nil && ctx.Err() == nil {
			m.cfg.Log.Debug("a copy could not follow its readers", "key", e.Key, "err", err)
		}
	}
	return worthwhile
}

// demandOf returns the demand to expect for an object with these readers, and the busiest of them.
func (m *Migrator) demandOf(readers readStats) (d demand.Demand, busiest []ring.Member) {
	var reads float64
	for _, id := range readers.busiest() {
		if r, known := m.cfg.Ring.Member(id); known && r.Metrics.Coordinate.Known() {
			d = append(d, demand.Reader{ID: id, Coordinate: r.Metrics.Coordinate, Share: readers[id]})
			reads += readers[id]
			if len(busiest) < readerCandidates {
				busiest = append(busiest, r)
			}
		}
	}
	for i := range d {
		d[i].Share /= reads
	}
	return d.Blend(m.cfg.RingDemand(), priorReads/(priorReads+reads)), busiest
}

// swap replaces the holder at index out with the node in.
type swap struct {
	out int
	in  ring.Node
}

// bestSwap returns the swap that lowers the mean RTT of a read most, if any gains enough. It never
// leaves the copies in fewer zones, and never takes an overloaded node.
func bestSwap(d demand.Demand, holders []ring.Member, candidates []Candidate) (best swap, worthwhile bool) {
	nodes := members.Nodes(holders)
	now := d.ToNearest(nodes).Mean()
	toBeat := min(now*(1-minGainShare), now-minGain.Seconds())
	// others[i] has the holders without the one at i, and toOthers[i] the distances to them.
	others, toOthers := make([][]ring.Node, len(nodes)), make([]demand.Distances, len(nodes))
	for i := range nodes {
		others[i] = slices.Delete(slices.Clone(nodes), i, i+1)
		toOthers[i] = d.ToNearest(others[i])
	}
	for _, c := range candidates {
		if c.Overloaded {
			continue
		}
		toCandidate := d.To(c.Node)
		for i, out := range nodes {
			mean := toOthers[i].MeanWith(toCandidate)
			if mean < toBeat && members.CountInZone(c.Node, others[i]) <= members.CountInZone(out, others[i]) {
				best, worthwhile, toBeat = swap{i, c.Node}, true, mean
			}
		}
	}
	return best, worthwhile
}

// apply makes the new copy, and then changes the pointer.
func (m *Migrator) apply(ctx context.Context, e pointers.Entry, holders []ring.Member, s swap) error {
	mv := m.cfg.Mover.Begin(e, holders)
	m.cfg.Selector.NotePick(s.in, e.Record.Size)
	if err := mv.CopyTo(ctx, s.in); err != nil {
		return err
	}
	moved := slices.Clone(e.Record.Holders)
	moved[s.out] = s.in.Peer.ID
	return mv.Commit(ctx, moved)
}
