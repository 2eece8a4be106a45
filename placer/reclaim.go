package placer

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/tasks/alarm"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/objects"
	"github.com/michord/michord/pointers"
)

// A release tells a holder that a pointer has stopped naming it. It only starts
// the grace period: a body is dropped on its arc's linearizable ruling alone.
var releaseNotice = wire.Notice[objects.ID]{Name: "placer.release"}

const (
	// maxSuspects bounds the bodies being watched. A sweep finds any others.
	maxSuspects = 1 << 20
	// judgeAtOnce bounds the bodies in one round of rulings.
	judgeAtOnce = 4096
	dropFanOut  = 32
	// askAgainAfter separates rulings on a body whose fate is open.
	askAgainAfter = 5 * time.Second
	// sweepRate, in bodies a second, keeps an idle node's sweeps under 1% of a core.
	sweepRate = 200
)

// reclaim is a holder's list of the bodies that may be unneeded.
type reclaim struct {
	mu       sync.Mutex
	suspects map[objects.ID]suspect
	next     time.Time // nothing is due before
}

type suspect struct {
	due time.Time
	// graced means that the grace period is what ends at due.
	graced bool
	// published means that a pointer has named the body.
	published bool
}

func (r *reclaim) init() { r.suspects = map[objects.ID]suspect{} }

// watch adds a suspect, or with force replaces one.
func (r *reclaim) watch(id objects.ID, s suspect, force bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, known := r.suspects[id]; known && force || !known && len(r.suspects) < maxSuspects {
		if r.suspects[id] = s; s.due.Before(r.next) {
			r.next = s.due
		}
	}
}

// take removes and returns the suspects that are due.
func (r *reclaim) take() map[objects.ID]suspect {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	if now.Before(r.next) {
		return nil
	}
	due := map[objects.ID]suspect{}
	r.next = now.Add(time.Hour)
	for id, s := range r.suspects {
		if !s.due.After(now) && len(due) < judgeAtOnce {
			due[id] = s
			delete(r.suspects, id)
		} else if s.due.Before(r.next) {
			r.next = s.due
		}
	}
	return due
}

// release is run by the leader that committed a change.
func (p *Placer) release(c pointers.Change) {
	if c.Old == nil {
		return
	}
	for _, id := range c.Old.Holders {
		switch m, known := p.cfg.Ring.Member(id); {
		case c.New != nil && c.New.Body == c.Old.Body && slices.Contains(c.New.Holders, id):
		case id == p.self:
			p.released(c.Old.Body)
		case known && !m.Lost:
			releaseNotice.Send(p.cfg.Endpoint, m.Peer, c.Old.Body)
		}
	}
}

func (p *Placer) released(id objects.ID) {
	p.reclaim.watch(id, suspect{due: time.Now().Add(p.cfg.ReclaimAfter), graced: true, published: true}, true)
}

func (p *Placer) reclaimDue(ctx context.Context) {
	for due := p.reclaim.take(); len(due) > 0 && ctx.Err() == nil; due = p.reclaim.take() {
		var headers []objects.Header
		for id, s := range due {
			if h, held, _ := p.cfg.Objects.Header(id); held { // one that cannot be read is kept
				h.Published = h.Published || s.published
				headers = append(headers, h)
			}
		}
		var unneeded []objects.Header
		for i, ruling := range p.judge(ctx, headers) {
			if h, s := headers[i], due[headers[i].ID]; ruling == pointers.Unreferenced && s.graced {
				unneeded = append(unneeded, h)
			} else {
				p.watchAgain(h.ID, ruling, s)
			}
		}
		for i, err := range tasks.Map(unneeded, dropFanOut, p.cfg.Objects.Drop) {
			if id := unneeded[i].ID; err != nil {
				p.watchAgain(id, pointers.Undecided, due[id])
			}
		}
	}
}

// judge rules on headers that were read before the call. A write that names
// this holder later must first change the stamp, which Drop then sees.
func (p *Placer) judge(ctx context.Context, headers []objects.Header) []pointers.ReferenceState {
	claims := make([]pointers.Reference, len(headers))
	for i, h := range headers {
		claims[i] = pointers.Reference{Key: h.Key, Body: h.ID, Stamp: h.Stamp, Published: h.Published}
	}
	return p.cfg.Pointers.CheckReferences(ctx, claims)
}

// watchAgain decides when to look at a body next, if ever.
func (p *Placer) watchAgain(id objects.ID, ruling pointers.ReferenceState, s suspect) {
	switch ruling {
	case pointers.Referenced:
		return
	case pointers.Unreferenced:
		s.due, s.graced = time.Now().Add(p.cfg.ReclaimAfter), true
	default:
		s.due = time.Now().Add(askAgainAfter)
	}
	p.reclaim.watch(id, s, false)
}

// sweep finds what no release told of: the bodies of puts that failed, and those
// released while this node was away.
func (p *Placer) sweep(ctx context.Context) {
	trouble := alarm.New(p.cfg.Log, "cannot look for bodies to reclaim", "bodies are being reclaimed again")
	for {
		err := p.cfg.Objects.Walk(objects.ID{}, func(page []objects.Header) bool {
			for i, ruling := range p.judge(ctx, page) {
				p.watchAgain(page[i].ID, ruling, suspect{})
			}
			return tasks.Sleep(ctx, time.Duration(len(page))*time.Second/sweepRate)
		})
		if ctx.Err() == nil {
			trouble.Note(err)
		}
		if !tasks.Sleep(ctx, max(p.cfg.ReclaimAfter, askAgainAfter)) {
			return
		}
	}
}
