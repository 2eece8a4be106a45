package placer

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/michord/michord/internal/crew"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/objects"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

const (
	repairFanOut = 16
	// A body past longRepair is copied in one of a few slots, in the background,
	// so that it holds up no others.
	longRepair, maxLongRepairs = 16 << 20, 2

	// A survey that failed at something is repeated after retryPause, which
	// doubles each time up to crampedPause.
	retryPause   = time.Second
	crampedPause = 30 * time.Second
	// auditPause separates the surveys that ask every holder what it has.
	auditPause = 24 * time.Hour
)

// repairDue surveys this node's arcs if anything calls for it, and otherwise
// sees to the pointers that were committed short of copies.
func (p *Placer) repairDue(ctx context.Context) {
	s, led, now := &p.survey, p.cfg.Pointers.Leading(), time.Now()
	s.mu.Lock()
	needed, hopeful := p.outdated(led)
	auditAll := now.Sub(s.audited) > auditPause
	hopeful = hopeful || !s.repeat.IsZero() && !now.Before(s.repeat)
	walk := needed || auditAll || hopeful && !now.Before(s.rested)
	queued, before := s.queued, s.holders
	s.queued = map[string]pointers.Record{}
	if s.walking = walk || len(queued) > 0; walk {
		s.findings = newFindings(led, p.cfg.Ring.Epoch())
	}
	s.mu.Unlock()

	if walk {
		p.walk(ctx, led, func(m ring.Member) bool {
			// A node that has restarted may have come back with an older disk.
			return auditAll || m.Metrics.Restarted && before[m.Peer.ID].incarnation != m.Incarnation
		})
	} else {
		var entries []pointers.Entry
		for key, record := range queued {
			entries = append(entries, pointers.Entry{Key: key, Record: record})
			holders := p.holdersOf(&record)
			s.mu.Lock()
			s.tally(holders, -1) // inspect counts it again
			s.mu.Unlock()
		}
		p.inspect(ctx, entries, func(ring.Member) bool { return false })
	}

	s.mu.Lock()
	if s.walking = false; walk {
		s.rested = time.Now().Add(time.Since(now))
		if s.failures++; s.fates[failed]+s.fates[unreadable] == 0 {
			s.failures = 0
		}
	}
	if auditAll {
		s.audited = now
	}
	s.mu.Unlock()
	p.checkOnStranger(ctx)
}

func (p *Placer) walk(ctx context.Context, led []pointers.Led, audit func(ring.Member) bool) {
	for _, arc := range led {
		_, err := p.cfg.Pointers.Walk(arc, func(entries []pointers.Entry) bool {
			p.inspect(ctx, entries, audit)
			return ctx.Err() == nil
		})
		if err != nil {
			p.cfg.Log.Warn("cannot read an arc's pointers to repair them", "err", err)
			p.conclude("", failed)
		}
	}
}

// inspect repairs those of entries that need it. It asks the holders for which
// audit is true whether they have their copies.
func (p *Placer) inspect(ctx context.Context, entries []pointers.Entry, audit func(ring.Member) bool) {
	members := map[ring.ID]ring.Member{}
	asks := map[ring.ID][]objects.ID{}
	var jobs []job
	for _, e := range entries {
		j := job{entry: e}
		for _, id := range e.Record.Holders {
			if _, known := members[id]; !known {
				members[id] = p.member(ctx, id)
			}
			j.holders = append(j.holders, members[id])
		}
		// A copy must not leave on the strength of others that are not there.
		draining := slices.ContainsFunc(j.holders, func(m ring.Member) bool { return m.Leaving })
		for _, m := range j.holders {
			if !m.Lost && (draining || audit(m)) {
				asks[m.Peer.ID] = append(asks[m.Peer.ID], e.Record.Body)
			}
		}
		if !e.Record.Inline() {
			jobs = append(jobs, j)
		}
	}
	lacks, answered := p.audit(ctx, members, asks)
	for i, j := range jobs {
		for _, id := range j.entry.Record.Holders {
			if slices.Contains(lacks[id], j.entry.Record.Body) {
				jobs[i].lacking = append(jobs[i].lacking, id)
			}
		}
		jobs[i].unaudited = !answered
	}
	jobs = slices.DeleteFunc(jobs, func(j job) bool { return !p.needsRepair(j) })
	crew.Map(jobs, repairFanOut, func(j job) bool {
		if j.entry.Record.Size > longRepair {
			p.repairSlowly(j)
		} else if ctx.Err() == nil {
			p.conclude(j.entry.Key, p.repair(ctx, j))
		}
		return true
	})
}

func (p *Placer) audit(ctx context.Context, members map[ring.ID]ring.Member, asks map[ring.ID][]objects.ID) (lacks map[ring.ID][]objects.ID, answered bool) {
	type answer struct {
		lacking []objects.ID
		err     error
	}
	holders := slices.Collect(maps.Keys(asks))
	lacks, answered = map[ring.ID][]objects.ID{}, true
	for i, a := range crew.Map(holders, repairFanOut, func(id ring.ID) (a answer) {
		ctx, cancel := context.WithTimeout(ctx, holdPatience)
		defer cancel()
		a.lacking, a.err = p.cfg.Objects.Audit(ctx, members[id].Peer, asks[id])
		return a
	}) {
		if lacks[holders[i]] = a.lacking; a.err != nil {
			answered = false
			p.survey.mu.Lock()
			p.survey.holders[holders[i]] = holderState{} // so that it is asked again
			p.survey.mu.Unlock()
		}
	}
	return lacks, answered
}

// needsRepair also records what it sees in the findings.
func (p *Placer) needsRepair(j job) bool {
	s, r := &p.survey, j.entry.Record
	s.mu.Lock()
	allServing := p.meet(r, j.holders)
	replace := len(j.lacking) > 0 || len(j.holders) < r.Copies || !slices.ContainsFunc(j.holders, func(m ring.Member) bool { return !m.Lost })
	for _, m := range j.holders {
		switch p.healthOf(m) {
		case serving:
		case absent:
			s.exposed[m.Name]++
		default:
			replace = true
		}
	}
	s.mu.Unlock()
	return replace || allServing && p.huddled(r, j.holders)
}

func (p *Placer) repairSlowly(j job) {
	s := &p.survey
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.long[j.entry.Key] {
		return
	}
	select {
	case s.longSlots <- struct{}{}:
	default:
		s.fates[failed]++ // a repair that ends calls for another survey
		return
	}
	s.long[j.entry.Key] = true
	p.crew.Go(func(ctx context.Context) {
		result := p.repair(ctx, j)
		p.conclude(j.entry.Key, result)
		s.mu.Lock()
		defer s.mu.Unlock()
		<-s.longSlots
		delete(s.long, j.entry.Key)
		if result == repaired {
			s.repeatIn(0)
			s.wake.Ring()
		}
	})
}

func (p *Placer) conclude(key string, result fate) {
	s := &p.survey
	s.mu.Lock()
	defer s.mu.Unlock()
	if result == unreadable && len(s.unreadable) < maxExamples {
		s.unreadable = append(s.unreadable, quote(key))
	}
	switch s.fates[result]++; result {
	case failed, unreadable:
		s.repeatIn(min(retryPause<<min(s.failures, 8), crampedPause))
	case cramped, stranded:
		s.repeatIn(crampedPause)
	}
}

// member takes a holder that cannot be found for one that is lost from now on.
func (p *Placer) member(ctx context.Context, id ring.ID) ring.Member {
	if m, known := p.cfg.Ring.Member(id); known {
		return m
	}
	if m, err := p.cfg.Ring.Find(ctx, id[:]); err == nil {
		return m
	}
	return p.cfg.Ring.Watch(wire.Peer{ID: id})
}

// checkOnStranger probes one holder, in a ring so large that news of a node's
// loss does not reach everyone.
func (p *Placer) checkOnStranger(ctx context.Context) {
	if p.cfg.Ring.Complete() {
		return
	}
	p.survey.mu.Lock()
	var id ring.ID
	for id = range p.survey.holders { // a map yields them in no fixed order
		break
	}
	p.survey.mu.Unlock()
	if id != (ring.ID{}) {
		_, _ = p.cfg.Ring.Probe(ctx, p.member(ctx, id).Peer) // a failure marks it lost
	}
}
