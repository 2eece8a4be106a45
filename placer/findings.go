package placer

import (
	"slices"
	"sync"
	"time"

	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// maxQueued bounds the new pointers that wait for repair one by one.
const maxQueued = 4096

// survey is a leader's knowledge of its objects' copies. It reads all its
// pointers again only when something has happened that may matter to them.
type survey struct {
	wake tasks.Trigger

	mu sync.Mutex
	findings
	// queued are pointers that were short of copies when they were committed.
	queued  map[string]pointers.Record
	long    backlog
	walking bool
	// page has the entries that a survey is working on. It is nil between surveys.
	page []pointers.Entry
	// failures counts the surveys in a row that left work undone.
	failures int
	audited  time.Time
	// These count since the node started.
	copiesMade, bytesCopied, repairsFailed uint64
}

// findings are what was found since the last survey began.
type findings struct {
	led   []pointers.Leadership
	epoch uint64
	// holders has the state in which each holder was met, or none if that has varied.
	holders map[ring.ID]holderState
	// doubted are the holders that the next survey is to audit: they could not be
	// asked, or lack a copy that has not been made.
	doubted map[ring.ID]bool
	fates   [fates]int
	// huddled means that some object has all its copies in one zone.
	huddled bool
	// exposed counts, by name, the objects with a copy on an absent holder.
	exposed map[string]int
	// sole counts, for a holder, the objects of which no other that answers has a copy.
	sole map[ring.ID]int
	// miscounted means that sole may be too low: the survey could not read every pointer,
	// or could not replace a copy that a holder lacks.
	miscounted bool
	required   requirementCounts
	// short counts the objects with fewer holders that answer than were asked for.
	short int
	// A survey counts from zero. Until it ends, these stand for what it has yet to
	// meet: the counts of the one before, with short kept up to date.
	shortBefore, unreadableBefore int
	// unreadable has the first few keys of that fate.
	unreadable []string
	// repeat, if set, is when to survey again whatever happens.
	repeat time.Time
	// rested is the earliest time for a survey that is only hopeful.
	rested time.Time
}

type holderState struct {
	health      health
	incarnation uint64
}

func (s *survey) init() {
	s.wake, s.queued, s.audited = tasks.NewTrigger(), map[string]pointers.Record{}, time.Now()
	s.long.init()
	s.begin(nil, 0)
}

// begin starts the findings afresh. The survey's lock is held.
func (s *survey) begin(led []pointers.Leadership, epoch uint64) {
	if s.failures++; s.fates[failed]+s.fates[unreadable] == 0 {
		s.failures = 0
	}
	if slices.ContainsFunc(s.led, func(l pointers.Leadership) bool { return !slices.Contains(led, l) }) {
		s.doubt(s.long.clear()) // the survey queues again those that are still this node's
	}
	s.findings = findings{
		led: led, epoch: epoch, shortBefore: s.short, unreadableBefore: s.fates[unreadable],
		holders: map[ring.ID]holderState{}, doubted: map[ring.ID]bool{}, exposed: map[string]int{}, sole: map[ring.ID]int{},
		required: requirementCounts{objects: map[requirements]int{}, unmet: s.required.unmet},
	}
}

func (s *survey) turnTo(page []pointers.Entry) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.page = page
}

// discount takes a record that has been replaced out of the counts, and reports whether
// it had a sole copy. A survey under way may not have counted it yet, and to take it out
// would then hide another object. So outside the survey's page it stays in the counts
// on which a node's safety and the warnings rest, until the next survey.
func (s *survey) discount(c pointers.Change, holders []ring.Member) (sole bool) {
	counted := s.page == nil || slices.ContainsFunc(s.page, func(e pointers.Entry) bool { return c.Old != nil && e.Record.Body == c.Old.Body })
	if counted {
		s.required.add(c.Old, -1)
		return s.tally(c.Old, holders, -1)
	}
	s.required.inexact = true
	s.short -= shortCount(c.Old, holders)
	return len(answering(holders)) == 1
}

func (f *findings) doubt(holders []ring.ID) {
	for _, id := range holders {
		f.doubted[id] = true
	}
}

// tally counts an object with these holders in, or with -1 out. It reports whether
// one of them has the sole copy.
func (f *findings) tally(r *pointers.Record, holders []ring.Member, sign int) (sole bool) {
	f.short += sign * shortCount(r, holders)
	sources := answering(holders)
	if len(sources) != 1 {
		return false
	}
	id := sources[0].Peer.ID
	if f.sole[id] += sign; f.sole[id] <= 0 {
		delete(f.sole, id)
	}
	return true
}

// shortCount is 1 for an object that is short of holders that answer, and else 0.
func shortCount(r *pointers.Record, holders []ring.Member) int {
	if len(holders) > 0 && len(answering(holders)) < r.Copies {
		return 1
	}
	return 0
}

func (f *findings) repeatIn(d time.Duration) {
	if at := time.Now().Add(d); f.repeat.IsZero() || at.Before(f.repeat) {
		f.repeat = at
	}
}

// meet records the holders of a record, and reports whether all are serving.
// The survey's lock is held.
func (p *Placer) meet(r pointers.Record, holders []ring.Member) (allServing bool) {
	s := &p.survey
	allServing = true
	for _, m := range holders {
		state := holderState{p.healthOf(m), m.Incarnation}
		if was, met := s.holders[m.Peer.ID]; !met {
			s.holders[m.Peer.ID] = state
		} else if was != state {
			// Either may be the older, so some findings are out of date whichever is true now.
			s.holders[m.Peer.ID] = holderState{}
		}
		allServing = allServing && state.health == serving
	}
	s.tally(&r, holders, +1)
	s.required.add(&r, +1)
	s.huddled = s.huddled || oneZone(r, holders)
	return allServing
}

// noteChange keeps the findings true of pointers committed since the survey.
func (p *Placer) noteChange(c pointers.Change) {
	had, has := c.Old != nil && !c.Old.Inline(), c.New != nil && !c.New.Inline()
	if !had && !has {
		return
	}
	former, holders := p.holdersOf(c.Old), p.holdersOf(c.New)
	s := &p.survey
	s.mu.Lock()
	defer s.mu.Unlock()
	moved := had && has && c.Old.Body == c.New.Body
	delete(s.queued, c.Key)
	wasShort, isShort := shortCount(c.Old, former), shortCount(c.New, holders)
	if s.shortBefore > 0 {
		s.shortBefore += isShort - wasShort
	}
	// The counts may be a little out from here on: it is not known whether a survey
	// under way has met the old record, or will meet the new one.
	if (s.discount(c, former) || !moved && wasShort+isShort > 0) && s.walking || had && !moved && (s.fates[wanting] > 0 || len(s.exposed) > 0) {
		s.repeatIn(crampedPause)
	}
	if !has {
		return
	}
	misplaced := slices.ContainsFunc(holders, job{entry: pointers.Entry{Record: *c.New}}.misplaced)
	switch whole := p.meet(*c.New, holders) && len(holders) >= c.New.Copies && !misplaced; {
	case whole || moved:
	case len(s.queued) < maxQueued:
		s.queued[c.Key] = *c.New
	default:
		s.repeatIn(0)
	}
}

func (p *Placer) holdersOf(r *pointers.Record) (holders []ring.Member) {
	if r == nil {
		return nil
	}
	for _, id := range r.Holders {
		m, known := p.cfg.Ring.Member(id)
		m.Peer.ID, m.Lost = id, m.Lost || !known
		holders = append(holders, m)
	}
	return holders
}

// outdated reports whether a survey is needed, or might find new room for copies.
// The survey's lock is held.
func (p *Placer) outdated(led []pointers.Leadership) (needed, hopeful bool) {
	s := &p.survey
	if len(led) != len(s.led) || slices.ContainsFunc(led, func(l pointers.Leadership) bool { return !slices.Contains(s.led, l) }) {
		return true, true
	}
	for id, was := range s.holders {
		if m, known := p.cfg.Ring.Member(id); known && was != (holderState{p.healthOf(m), m.Incarnation}) {
			return true, true
		}
	}
	short := s.fates[wanting]+s.fates[cramped]+s.fates[stranded] > 0
	return false, (short || s.huddled) && s.epoch != p.cfg.Ring.Epoch()
}
