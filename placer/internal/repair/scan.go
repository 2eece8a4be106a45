package repair

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/objects"
	"github.com/michord/michord/placer/internal/members"
	"github.com/michord/michord/placer/internal/move"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

const (
	// fanOut bounds the repairs, and the audits, that a scan runs at once.
	fanOut = 16
	// A scan that failed at something is repeated after minRescanPause, which doubles each time
	// up to maxRescanPause.
	minRescanPause = time.Second
	maxRescanPause = 30 * time.Second
	// fullAuditInterval separates the scans that audit every holder.
	fullAuditInterval = 24 * time.Hour
)

// repairDue scans this node's arcs if anything calls for it. Otherwise it repairs the pointers
// that were queued when they were committed.
func (r *Repairer) repairDue(ctx context.Context) {
	led, now := r.cfg.Replicas.Leading(), time.Now()
	r.mu.Lock()
	needed, useful := r.wantsScan(led)
	auditAll := now.Sub(r.lastFullAudit) > fullAuditInterval
	useful = useful || !r.results.rescanAt.IsZero() && !now.Before(r.results.rescanAt)
	scan := needed || auditAll || useful && !now.Before(r.results.cooldownEnd)
	queued, previous := r.queued, r.results
	r.queued = map[string]pointers.Record{}
	r.busy = scan || len(queued) > 0
	if scan {
		r.resetResults(led, r.cfg.Ring.Epoch())
		r.page = []pointers.Entry{}
	}
	r.mu.Unlock()

	if scan {
		r.scan(ctx, led, &previous, auditAll)
	} else {
		r.repairQueued(ctx, queued)
	}
	r.setPage(nil)
	r.checkRequirements(ctx)

	r.mu.Lock()
	r.busy = false
	if scan {
		r.results.cooldownEnd = time.Now().Add(time.Since(now))
		r.results.shortBefore, r.results.unreadableBefore = 0, 0
	}
	if auditAll {
		r.lastFullAudit = now
	}
	r.mu.Unlock()
	r.probeOneHolder(ctx)
}

// wantsScan reports whether the results are out of date, so that a scan is needed, and whether a
// scan would at least be useful, since the ring has changed and may have a node for a missing
// copy. The caller holds r.mu.
func (r *Repairer) wantsScan(led []pointers.Leadership) (needed, useful bool) {
	res := &r.results
	if len(led) != len(res.led) || !containsAll(res.led, led) {
		return true, true
	}
	for id, was := range res.holders {
		if m, known := r.cfg.Ring.Member(id); known && was != r.stateOf(m) {
			return true, true
		}
	}
	unplaced := res.outcomes[noCandidates]+res.outcomes[noSpace]+res.outcomes[cannotMove] > 0
	return false, (unplaced || res.someInOneZone) && res.epoch != r.cfg.Ring.Epoch()
}

func containsAll(list, wanted []pointers.Leadership) bool {
	return !slices.ContainsFunc(wanted, func(l pointers.Leadership) bool { return !slices.Contains(list, l) })
}

// scan inspects every pointer of these arcs. The previous results say which holders to audit.
func (r *Repairer) scan(ctx context.Context, led []pointers.Leadership, previous *results, auditAll bool) {
	var err error
	for _, arc := range led {
		scannedBefore := slices.Contains(previous.led, arc)
		err = errors.Join(err, r.scanArc(ctx, arc, func(m ring.Member) bool {
			// A node that has restarted may have come back with an older disk.
			audited := scannedBefore && previous.holders[m.Peer.ID].incarnation == m.Incarnation
			return auditAll || previous.toAudit[m.Peer.ID] || m.Metrics.Restarted && !audited
		}))
	}
	r.scanAlarm.Note(err)
}

func (r *Repairer) scanArc(ctx context.Context, arc pointers.Leadership, shouldAudit func(ring.Member) bool) error {
	err := r.cfg.Replicas.Walk(arc, func(entries []pointers.Entry) bool {
		r.setPage(entries)
		r.inspect(ctx, entries, shouldAudit)
		return ctx.Err() == nil
	})
	if err != nil {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.results.undercounted = true
		r.noteOutcomeLocked(job{}, failed)
	}
	return err
}

func (r *Repairer) setPage(page []pointers.Entry) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.page = page
}

func (r *Repairer) repairQueued(ctx context.Context, queued map[string]pointers.Record) {
	var entries []pointers.Entry
	for key, record := range queued {
		entries = append(entries, pointers.Entry{Key: key, Record: record})
		holders := members.Holders(r.cfg.Ring, &record)
		r.mu.Lock()
		r.countObject(&record, holders, -1) // inspect counts it again
		r.mu.Unlock()
	}
	r.inspect(ctx, entries, func(ring.Member) bool { return false })
}

// inspect counts entries in the results, and repairs those that need it. First it audits the
// holders for which shouldAudit is true.
func (r *Repairer) inspect(ctx context.Context, entries []pointers.Entry, shouldAudit func(ring.Member) bool) {
	holders := map[ring.ID]ring.Member{}
	audits := map[ring.ID][]objects.ID{}
	var jobs []job
	for _, e := range entries {
		j := job{entry: e}
		for _, id := range e.Record.Holders {
			if _, known := holders[id]; !known {
				holders[id] = r.findHolder(ctx, id)
			}
			j.holders = append(j.holders, holders[id])
		}
		// A drain is the last chance to make up missing copies from the holder that leaves.
		draining := slices.ContainsFunc(j.holders, func(m ring.Member) bool { return m.Leaving })
		for _, m := range j.holders {
			if shouldAudit(m) || draining && !m.Lost {
				audits[m.Peer.ID] = append(audits[m.Peer.ID], e.Record.Body)
			}
		}
		if !e.Record.Inline() {
			jobs = append(jobs, j)
		}
	}
	lacks := r.audit(ctx, holders, audits)
	for i, j := range jobs {
		for _, id := range j.entry.Record.Holders {
			if slices.Contains(lacks[id], j.entry.Record.Body) {
				jobs[i].lacking = append(jobs[i].lacking, id)
			}
		}
		r.noteScanned(j)
	}
	r.enforceRules(ctx, entries, jobs)
	jobs = slices.DeleteFunc(jobs, func(j job) bool { return !r.needsRepair(j) })
	tasks.Map(jobs, fanOut, func(j job) bool {
		if j.entry.Record.Size > largeBody {
			r.repairLater(j)
		} else if ctx.Err() == nil {
			r.noteOutcome(j, r.repair(ctx, j))
		}
		return true
	})
}

// audit asks each holder about its list of bodies, and returns those that it lacks. A holder that
// cannot answer is asked again by the next scan.
func (r *Repairer) audit(ctx context.Context, holders map[ring.ID]ring.Member, bodies map[ring.ID][]objects.ID) map[ring.ID][]objects.ID {
	type answer struct {
		lacking []objects.ID
		err     error
	}
	ids := slices.Collect(maps.Keys(bodies))
	answers := tasks.Map(ids, fanOut, func(id ring.ID) (a answer) {
		if m := holders[id]; !m.Lost {
			ctx, cancel := context.WithTimeout(ctx, move.HolderTimeout)
			defer cancel()
			a.lacking, a.err = r.cfg.Objects.Audit(ctx, m.Peer, bodies[id])
		}
		return a
	})
	lacks := map[ring.ID][]objects.ID{}
	r.mu.Lock()
	defer r.mu.Unlock()
	for i, id := range ids {
		lacks[id] = answers[i].lacking
		switch {
		case answers[i].err != nil:
			r.results.toAudit[id] = true
			r.results.holders[id] = holderState{} // this brings the next scan about
		case holders[id].Lost:
			r.results.toAudit[id] = true
		}
	}
	return lacks
}

// findHolder looks a holder up. One that cannot be found counts as lost from now on.
func (r *Repairer) findHolder(ctx context.Context, id ring.ID) ring.Member {
	if m, known := r.cfg.Ring.Member(id); known {
		return m
	}
	if m, err := r.cfg.Ring.Find(ctx, id[:]); err == nil {
		return m
	}
	return r.cfg.Ring.Watch(wire.Peer{ID: id})
}

// probeOneHolder probes a random holder, if the ring is so large that news of a node's loss does
// not reach everyone.
func (r *Repairer) probeOneHolder(ctx context.Context) {
	if r.cfg.Ring.Complete() {
		return
	}
	r.mu.Lock()
	var id ring.ID
	for id = range r.results.holders { // a map yields them in no fixed order
		break
	}
	r.mu.Unlock()
	if id != (ring.ID{}) {
		_, _ = r.cfg.Ring.Probe(ctx, r.findHolder(ctx, id).Peer) // a failure marks it lost
	}
}
