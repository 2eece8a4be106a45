package repair

import (
	"context"
	"errors"
	"slices"

	"github.com/michord/michord"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

const (
	// A body of more than largeBody bytes is copied in the background by one of maxWorkers, so
	// that it holds up no others.
	largeBody  = 16 << 20
	maxWorkers = 2
	// maxBacklog is at least a tebibyte of such bodies. Any more wait for a later scan.
	maxBacklog = 1 << 16
)

// backlog is the queue of repairs of large bodies. It is first in, first out, so that repairs
// which fail again and again cannot keep the workers from the rest. Repairer.mu guards it.
type backlog struct {
	order []string // keys
	// waiting has, for each key in order, the holders that were found to lack their copy.
	waiting map[string][]ring.ID
	// running has the same for the keys that workers have taken.
	running map[string][]ring.ID
	workers int
}

func newBacklog() backlog {
	return backlog{waiting: map[string][]ring.ID{}, running: map[string][]ring.ID{}}
}

// hasLacking reports whether some repair is for a live holder that lacks its copy.
func (b *backlog) hasLacking() bool {
	for _, jobs := range []map[string][]ring.ID{b.running, b.waiting} {
		for _, lacking := range jobs {
			if len(lacking) > 0 {
				return true
			}
		}
	}
	return false
}

// add queues a key, and reports whether there was room. A key that is waiting keeps its turn.
func (b *backlog) add(key string, lacking []ring.ID) bool {
	all, waits := b.waiting[key]
	if !waits {
		if len(b.order) >= maxBacklog {
			return false
		}
		b.order = append(b.order, key)
	}
	for _, id := range lacking {
		if !slices.Contains(all, id) {
			all = append(all, id)
		}
	}
	b.waiting[key] = all
	return true
}

// take returns the first waiting key that no worker is on already, and marks it as running.
func (b *backlog) take() (key string, lacking []ring.ID, ok bool) {
	i := slices.IndexFunc(b.order, func(key string) bool {
		_, running := b.running[key]
		return !running
	})
	if i < 0 {
		return "", nil, false
	}
	key = b.order[i]
	lacking = b.waiting[key]
	b.order = slices.Delete(b.order, i, i+1)
	b.running[key] = lacking
	delete(b.waiting, key)
	return key, lacking, true
}

// clear forgets the keys that wait, and returns their holders that lack a copy.
func (b *backlog) clear() (lacking []ring.ID) {
	for _, holders := range b.waiting {
		lacking = append(lacking, holders...)
	}
	b.order, b.waiting = nil, map[string][]ring.ID{}
	return lacking
}

// repairLater adds a job to the backlog, and starts a worker if there are too few.
func (r *Repairer) repairLater(j job) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.backlog.add(j.entry.Key, j.lacking) {
		r.noteOutcomeLocked(j, failed)
	} else if r.backlog.workers < maxWorkers && r.cfg.Tasks.Go(r.runWorker) {
		r.backlog.workers++
	}
}

// runWorker takes repairs from the backlog until it has none left for this worker.
func (r *Repairer) runWorker(ctx context.Context) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for ctx.Err() == nil {
		key, lacking, ok := r.backlog.take()
		if !ok {
			break
		}
		j := job{entry: pointers.Entry{Key: key}, lacking: lacking}
		r.mu.Unlock()
		result := r.rereadAndRepair(ctx, j)
		r.mu.Lock()
		delete(r.backlog.running, key)
		if _, queuedAgain := r.backlog.waiting[key]; !queuedAgain {
			r.noteOutcomeLocked(j, result)
		} else if result != repaired {
			r.backlog.add(key, lacking)
		}
	}
	r.backlog.workers--
}

// rereadAndRepair repairs a job by its current pointer, since the job may have waited for hours.
func (r *Repairer) rereadAndRepair(ctx context.Context, j job) outcome {
	var err error
	switch j.entry, err = r.cfg.Pointers.Get(ctx, j.entry.Key); {
	case errors.Is(err, michord.ErrNotFound):
		return repaired
	case err != nil:
		return failed
	}
	for _, id := range j.entry.Record.Holders {
		j.holders = append(j.holders, r.findHolder(ctx, id))
	}
	if j.entry.Record.Inline() || !r.needsRepair(j) {
		return repaired
	}
	return r.repair(ctx, j)
}
