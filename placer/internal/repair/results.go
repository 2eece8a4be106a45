package repair

import (
	"slices"
	"time"

	"github.com/michord/michord/placer/internal/members"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// maxQueued bounds the new pointers that wait for repair one by one. Any more cause a scan.
const maxQueued = 4096

// results is what a leader has learned of its objects' copies since its last scan began.
type results struct {
	// led and epoch are the arcs that were scanned, and the ring's epoch at the time.
	led   []pointers.Leadership
	epoch uint64
	// holders has the state in which each holder was seen. A holder that is in another state now
	// makes a scan necessary. The zero state, which matches no holder, forces one.
	holders map[ring.ID]holderState
	// toAudit has the holders that the next scan is to audit, since they could not be asked, or
	// lack a copy that has not been made again.
	toAudit map[ring.ID]bool

	// outcomes counts the repairs by how they ended.
	outcomes [numOutcomes]int
	// unreadableKeys quotes the first few keys whose outcome was unreadable.
	unreadableKeys []string
	// outsideRules counts the objects that have escaped a rule and that no node can take within it.
	// outsideRulesKeys quotes the first few of their keys.
	outsideRules     int
	outsideRulesKeys []string
	// someInOneZone means that some object has all its copies in one zone.
	someInOneZone bool
	// onLostHolder counts, by the holder's name, the objects with a copy on one that is
	// lostBriefly.
	onLostHolder map[string]int
	// soleCopies counts, for each holder, the objects of which no other live holder has a copy.
	soleCopies map[ring.ID]int
	// undercounted means that soleCopies may be too low, since the scan could not read every
	// pointer, or could not replace a copy that a holder lacks.
	undercounted bool
	required     requirementCounts
	// short counts the objects with fewer live holders than were asked for.
	short int
	// A scan counts from zero. So that the statistics do not dip until it ends, these keep the
	// counts of the scan before, and shortBefore follows the changes since.
	shortBefore, unreadableBefore int

	// rescanAt, if set, is when to scan again even if nothing has changed.
	rescanAt time.Time
	// cooldownEnd is the earliest time for a scan that is useful but not needed. It keeps such
	// scans from taking more than half the time.
	cooldownEnd time.Time
}

type holderState struct {
	status      holderStatus
	incarnation uint64
}

func (r *Repairer) stateOf(m ring.Member) holderState {
	return holderState{r.statusOf(m), m.Incarnation}
}

func (res *results) auditNextTime(holders []ring.ID) {
	for _, id := range holders {
		res.toAudit[id] = true
	}
}

func (res *results) rescanWithin(d time.Duration) {
	if at := time.Now().Add(d); res.rescanAt.IsZero() || at.Before(res.rescanAt) {
		res.rescanAt = at
	}
}

// resetResults empties the results as a scan begins. The caller holds r.mu.
func (r *Repairer) resetResults(led []pointers.Leadership, epoch uint64) {
	old := &r.results
	r.failedScans++
	if old.outcomes[failed]+old.outcomes[unreadable] == 0 {
		r.failedScans = 0
	}
	if !containsAll(led, old.led) {
		// The scan queues again the keys that are still this node's. It has the old results, and
		// audits the holders that they list.
		old.auditNextTime(r.backlog.clear())
	}
	r.results = results{
		led: led, epoch: epoch, shortBefore: old.short, unreadableBefore: old.outcomes[unreadable],
		holders: map[ring.ID]holderState{}, toAudit: map[ring.ID]bool{}, onLostHolder: map[string]int{}, soleCopies: map[ring.ID]int{},
		required: requirementCounts{objects: map[Requirements]int{}, unmet: old.required.unmet},
	}
}

// countObject adds an object with these holders to the counts, or with a delta of -1 takes it
// out. It reports whether one holder has the sole copy. The caller holds r.mu.
func (r *Repairer) countObject(record *pointers.Record, holders []ring.Member, delta int) (sole bool) {
	res := &r.results
	res.required.add(r.cfg.Selector.Requirements(record), delta)
	res.short += delta * shortCount(record, holders)
	alive := members.Alive(holders)
	if len(alive) != 1 {
		return false
	}
	id := alive[0].Peer.ID
	res.soleCopies[id] += delta
	if res.soleCopies[id] <= 0 {
		delete(res.soleCopies, id)
	}
	return true
}

// shortCount is 1 for an object with fewer live holders than were asked for, and otherwise 0.
func shortCount(record *pointers.Record, holders []ring.Member) int {
	if len(holders) > 0 && len(members.Alive(holders)) < record.Copies {
		return 1
	}
	return 0
}

// addRecord adds a record and the state of its holders to the results, and reports whether all
// of them are serving. The caller holds r.mu.
func (r *Repairer) addRecord(record pointers.Record, holders []ring.Member) (allServing bool) {
	res := &r.results
	allServing = true
	for _, m := range holders {
		state := r.stateOf(m)
		if was, seen := res.holders[m.Peer.ID]; !seen {
			res.holders[m.Peer.ID] = state
		} else if was != state {
			// Either may be the older, so some results are out of date whichever is true now.
			res.holders[m.Peer.ID] = holderState{}
		}
		allServing = allServing && state.status == serving
	}
	r.countObject(&record, holders, +1)
	res.someInOneZone = res.someInOneZone || inOneZone(record, holders)
	return allServing
}

// removeRecord takes the record that a change replaced out of the counts, and reports whether it
// had a sole copy. The caller holds r.mu.
//
// A scan under way may not have counted the record yet, and to take it out would then hide
// another object. So unless it is in the scan's current page, it stays until the next scan in the
// counts on which warnings and a node's safety to stop depend.
func (r *Repairer) removeRecord(c pointers.Change, holders []ring.Member) (sole bool) {
	isOld := func(e pointers.Entry) bool { return c.Old != nil && e.Record.Body == c.Old.Body }
	if r.page == nil || slices.ContainsFunc(r.page, isOld) {
		return r.countObject(c.Old, holders, -1)
	}
	r.results.required.inexact = true
	r.results.short -= shortCount(c.Old, holders)
	return len(members.Alive(holders)) == 1
}

// NoteChange brings the results up to date with a change that this node has committed as a
// leader, and queues a new pointer that needs repair. It does not block.
func (r *Repairer) NoteChange(c pointers.Change) {
	if _, escaped := r.required(c.Key, c.New); escaped {
		r.Rescan()
	}
	hadCopies, hasCopies := c.Old != nil && !c.Old.Inline(), c.New != nil && !c.New.Inline()
	if !hadCopies && !hasCopies {
		return
	}
	moved := hadCopies && hasCopies && c.Old.Body == c.New.Body
	oldHolders, holders := members.Holders(r.cfg.Ring, c.Old), members.Holders(r.cfg.Ring, c.New)
	wasShort, isShort := shortCount(c.Old, oldHolders), shortCount(c.New, holders)

	r.mu.Lock()
	defer r.mu.Unlock()
	res := &r.results
	delete(r.queued, c.Key)
	if res.shortBefore > 0 {
		res.shortBefore += isShort - wasShort
	}
	wasSole := r.removeRecord(c, oldHolders)
	// The counts may now be a little out, until another scan. It is not known whether a scan under
	// way has seen the old record or will see the new one, nor whether an object that is gone was
	// among those that the status complains of.
	racesWithScan := r.busy && (wasSole || !moved && wasShort+isShort > 0)
	mayBeReported := hadCopies && !moved && (res.outcomes[noCandidates] > 0 || len(res.onLostHolder) > 0)
	if racesWithScan || mayBeReported {
		res.rescanWithin(maxRescanPause)
	}
	if !hasCopies {
		return
	}
	misplaced := slices.ContainsFunc(holders, func(m ring.Member) bool { return r.cfg.Selector.Misplaced(*c.New, m) })
	allServing := r.addRecord(*c.New, holders)
	switch complete := allServing && len(holders) >= c.New.Copies && !misplaced; {
	case moved && misplaced:
		// The holders may have been chosen before the pointer was given a rule's where.
		res.rescanWithin(maxRescanPause)
	case complete || moved:
	case len(r.queued) < maxQueued:
		r.queued[c.Key] = *c.New
	default:
		res.rescanWithin(0)
	}
}

// noteScanned adds an object that is being inspected to the results.
func (r *Repairer) noteScanned(j job) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.addRecord(j.entry.Record, j.holders)
	for _, m := range j.holders {
		if r.statusOf(m) == lostBriefly {
			r.results.onLostHolder[m.Name]++
		}
	}
}

// noteOutcome records how a repair ended, and schedules the scan that tries it again.
func (r *Repairer) noteOutcome(j job, result outcome) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.noteOutcomeLocked(j, result)
}

func (r *Repairer) noteOutcomeLocked(j job, result outcome) {
	res := &r.results
	res.outcomes[result]++
	if result == unreadable && len(res.unreadableKeys) < maxExamples {
		res.unreadableKeys = append(res.unreadableKeys, quote(j.entry.Key))
	}
	if result != repaired {
		res.auditNextTime(j.lacking)
	}
	if result == failed {
		r.repairsFailed++
		res.undercounted = res.undercounted || len(j.lacking) > 0
	}
	switch result {
	case failed, unreadable:
		res.rescanWithin(min(minRescanPause<<min(r.failedScans, 8), maxRescanPause))
	case noSpace, cannotMove:
		res.rescanWithin(maxRescanPause)
	}
}

func (r *Repairer) countCopy(size int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.copiesMade++
	r.bytesCopied += uint64(size)
}
