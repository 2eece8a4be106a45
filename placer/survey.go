package placer

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/objects"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

const (
	repairFanOut = 16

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
	s, led, now := &p.survey, p.cfg.Replicas.Leading(), time.Now()
	s.mu.Lock()
	needed, hopeful := p.outdated(led)
	auditAll := now.Sub(s.audited) > auditPause
	hopeful = hopeful || !s.repeat.IsZero() && !now.Before(s.repeat)
	walk := needed || auditAll || hopeful && !now.Before(s.rested)
	queued, before := s.queued, s.findings
	s.queued = map[string]pointers.Record{}
	if s.walking = walk || len(queued) > 0; walk {
		s.begin(led, p.cfg.Ring.Epoch())
		s.page = []pointers.Entry{}
	}
	s.mu.Unlock()

	if walk {
		var err error
		for _, arc := range led {
			known := slices.Contains(before.led, arc)
			err = errors.Join(err, p.walk(ctx, arc, func(m ring.Member) bool {
				// A node that has restarted may have come back with an older disk.
				audited := known && before.holders[m.Peer.ID].incarnation == m.Incarnation
				return auditAll || before.doubted[m.Peer.ID] || m.Metrics.Restarted && !audited
			}))
		}
		p.unsurveyed.Note(err)
	} else {
		var entries []pointers.Entry
		for key, record := range queued {
			entries = append(entries, pointers.Entry{Key: key, Record: record})
			holders := p.holdersOf(&record)
			s.mu.Lock()
			s.tally(&record, holders, -1) // inspect counts it again
			s.required.add(&record, -1)
			s.mu.Unlock()
		}
		p.inspect(ctx, entries, func(ring.Member) bool { return false })
	}

	s.turnTo(nil)
	p.checkRequirements(ctx)

	s.mu.Lock()
	if s.walking = false; walk {
		s.rested, s.shortBefore, s.unreadableBefore = time.Now().Add(time.Since(now)), 0, 0
	}
	if auditAll {
		s.audited = now
	}
	s.mu.Unlock()
	p.checkOnStranger(ctx)
}

func (p *Placer) walk(ctx context.Context, arc pointers.Leadership, audit func(ring.Member) bool) error {
	err := p.cfg.Replicas.Walk(arc, func(entries []pointers.Entry) bool {
		p.survey.turnTo(entries)
		p.inspect(ctx, entries, audit)
		return ctx.Err() == nil
	})
	if err != nil {
		p.survey.mu.Lock()
		defer p.survey.mu.Unlock()
		p.survey.miscounted = true
		p.survey.conclude(job{}, failed)
	}
	return err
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
		// A drain is the last chance to make up missing copies from the one that leaves.
		draining := slices.ContainsFunc(j.holders, func(m ring.Member) bool { return m.Leaving })
		for _, m := range j.holders {
			if audit(m) || draining && !m.Lost {
				asks[m.Peer.ID] = append(asks[m.Peer.ID], e.Record.Body)
			}
		}
		if !e.Record.Inline() {
			jobs = append(jobs, j)
		}
	}
	lacks := p.audit(ctx, members, asks)
	for i, j := range jobs {
		for _, id := range j.entry.Record.Holders {
			if slices.Contains(lacks[id], j.entry.Record.Body) {
				jobs[i].lacking = append(jobs[i].lacking, id)
			}
		}
		p.note(j)
	}
	tasks.Map(filter(jobs, p.needsRepair), repairFanOut, func(j job) bool {
		if j.entry.Record.Size > longRepair {
			p.repairLater(j)
		} else if ctx.Err() == nil {
			p.conclude(j, p.repair(ctx, j))
		}
		return true
	})
}

// audit returns the bodies that each holder lacks. One that cannot say is asked
// again by the next survey.
func (p *Placer) audit(ctx context.Context, members map[ring.ID]ring.Member, asks map[ring.ID][]objects.ID) map[ring.ID][]objects.ID {
	type answer struct {
		lacking []objects.ID
		err     error
	}
	holders := slices.Collect(maps.Keys(asks))
	answers := tasks.Map(holders, repairFanOut, func(id ring.ID) (a answer) {
		if m := members[id]; !m.Lost {
			ctx, cancel := context.WithTimeout(ctx, holdPatience)
			defer cancel()
			a.lacking, a.err = p.cfg.Objects.Audit(ctx, m.Peer, asks[id])
		}
		return a
	})
	s, lacks := &p.survey, map[ring.ID][]objects.ID{}
	s.mu.Lock()
	defer s.mu.Unlock()
	for i, id := range holders {
		switch lacks[id] = answers[i].lacking; {
		case answers[i].err != nil:
			s.doubted[id], s.holders[id] = true, holderState{} // which calls for that survey
		case members[id].Lost:
			s.doubted[id] = true
		}
	}
	return lacks
}

// note records an object's holders in the findings.
func (p *Placer) note(j job) {
	s := &p.survey
	s.mu.Lock()
	defer s.mu.Unlock()
	p.meet(j.entry.Record, j.holders)
	for _, m := range j.holders {
		if p.healthOf(m) == absent {
			s.exposed[m.Name]++
		}
	}
}

func (p *Placer) conclude(j job, result fate) {
	p.survey.mu.Lock()
	defer p.survey.mu.Unlock()
	p.survey.conclude(j, result)
}

// conclude is called with the survey's lock held.
func (s *survey) conclude(j job, result fate) {
	if result == unreadable && len(s.unreadable) < maxExamples {
		s.unreadable = append(s.unreadable, quote(j.entry.Key))
	}
	if result != repaired {
		s.doubt(j.lacking)
	}
	if result == failed {
		s.repairsFailed++
		s.miscounted = s.miscounted || len(j.lacking) > 0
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
