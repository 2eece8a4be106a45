package placer

import (
	"context"
	"errors"
	"slices"

	"github.com/michord/michord"
	"github.com/michord/michord/ring"
)

const (
	// A body past longRepair is copied by one of a few workers, in the background,
	// so that it holds up no others.
	longRepair, maxLongRepairs = 16 << 20, 2
	// maxBacklog is at least a tebibyte of such bodies. Any more wait for a later survey.
	maxBacklog = 1 << 16
)

// backlog has the long repairs. They take turns, so that those which fail again
// and again cannot keep the workers from the rest. The survey's lock guards it.
type backlog struct {
	order []string
	// waiting has, for each key in order, the holders that were found lacking.
	waiting map[string][]ring.ID
	// running has the same for the keys that workers have taken.
	running map[string][]ring.ID
	workers int
}

func (b *backlog) init() { b.waiting, b.running = map[string][]ring.ID{}, map[string][]ring.ID{} }

func (b *backlog) busy() bool { return b.workers > 0 }

// replacing reports whether some repair is for a holder that answers and lacks its copy.
func (b *backlog) replacing() bool {
	for _, jobs := range []map[string][]ring.ID{b.running, b.waiting} {
		for _, lacking := range jobs {
			if len(lacking) > 0 {
				return true
			}
		}
	}
	return false
}

// add reports whether there was room. A key that is waiting keeps its turn.
func (b *backlog) add(key string, lacking []ring.ID) bool {
	known, waits := b.waiting[key]
	if !waits {
		if len(b.order) >= maxBacklog {
			return false
		}
		b.order = append(b.order, key)
	}
	b.waiting[key] = append(known, filter(lacking, func(id ring.ID) bool { return !slices.Contains(known, id) })...)
	return true
}

// take marks as running the first key that is not.
func (b *backlog) take() (key string, lacking []ring.ID, ok bool) {
	i := slices.IndexFunc(b.order, func(key string) bool { _, running := b.running[key]; return !running })
	if i < 0 {
		return "", nil, false
	}
	key = b.order[i]
	b.order, lacking, b.running[key] = slices.Delete(b.order, i, i+1), b.waiting[key], b.waiting[key]
	delete(b.waiting, key)
	return key, lacking, true
}

// clear forgets the keys that wait, and returns their lacking holders.
func (b *backlog) clear() (lacking []ring.ID) {
	for _, holders := range b.waiting {
		lacking = append(lacking, holders...)
	}
	b.order, b.waiting = nil, map[string][]ring.ID{}
	return lacking
}

func (p *Placer) repairLater(j job) {
	s := &p.survey
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.long.add(j.entry.Key, j.lacking) {
		s.conclude(j, failed)
	} else if s.long.workers < maxLongRepairs && p.tasks.Go(p.workOffBacklog) {
		s.long.workers++
	}
}

func (p *Placer) workOffBacklog(ctx context.Context) {
	s := &p.survey
	s.mu.Lock()
	defer s.mu.Unlock()
	for ctx.Err() == nil {
		key, lacking, ok := s.long.take()
		if !ok {
			break
		}
		j := job{lacking: lacking}
		j.entry.Key = key
		s.mu.Unlock()
		result := p.repairAfresh(ctx, j)
		s.mu.Lock()
		delete(s.long.running, key)
		if _, again := s.long.waiting[key]; !again {
			s.conclude(j, result)
		} else if result != repaired {
			s.long.add(key, lacking)
		}
	}
	s.long.workers--
}

// repairAfresh reads the pointer again, since a job may have waited for hours.
func (p *Placer) repairAfresh(ctx context.Context, j job) fate {
	var err error
	switch j.entry, err = p.cfg.Pointers.Get(ctx, j.entry.Key); {
	case errors.Is(err, michord.ErrNotFound):
		return repaired
	case err != nil:
		return failed
	}
	for _, id := range j.entry.Record.Holders {
		j.holders = append(j.holders, p.member(ctx, id))
	}
	if j.entry.Record.Inline() || !p.needsRepair(j) {
		return repaired
	}
	return p.repair(ctx, j)
}
