package reclaim

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"time"

	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/tasks/alarm"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/objects"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// A release notice tells a holder that a pointer has stopped naming it. It only starts the grace
// period. The holder still asks the arc before it deletes the body.
var releaseNotice = wire.Notice[objects.ID]{Name: "placer.release"}

const (
	// dropFanOut bounds the bodies that are deleted at once.
	dropFanOut = 32
	// askAgainAfter separates the questions about a body that its arc cannot decide yet.
	askAgainAfter = 5 * time.Second
	// sweepRate, in bodies a second, keeps an idle node's sweeps under 1% of a core.
	sweepRate = 200
)

// Arcs is what a holder needs of the arcs. A pointers.Router implements it.
type Arcs interface {
	// CheckReferences answers, in order, whether the pointers name this node for these bodies.
	CheckReferences(ctx context.Context, refs []pointers.Reference) []pointers.ReferenceState
}

// Config is what a Reclaimer is built from.
type Config struct {
	Endpoint *wire.Endpoint
	Ring     *ring.Ring
	Arcs     Arcs
	Objects  *objects.Store
	Log      *slog.Logger
	// Tasks runs the background work.
	Tasks *tasks.Group
	// Grace is how long a body is kept once no pointer names it.
	Grace time.Duration
}

// Reclaimer deletes the bodies on this node that no pointer needs.
type Reclaimer struct {
	cfg     Config
	watched watchList
}

// New returns a Reclaimer, and registers its handler with the endpoint.
func New(cfg Config) *Reclaimer {
	r := &Reclaimer{cfg: cfg, watched: watchList{suspects: map[objects.ID]suspect{}}}
	releaseNotice.Handle(cfg.Endpoint, func(_ ring.ID, id objects.ID) { r.noteReleased(id) })
	return r
}

// Start begins the background work.
func (r *Reclaimer) Start() {
	r.cfg.Tasks.Every(min(time.Second, max(r.cfg.Grace/4, 10*time.Millisecond)), nil, r.reclaimDue)
	r.cfg.Tasks.Go(r.sweep)
}

// Release notifies the holders that a change has removed from a pointer. The leader that
// committed the change calls it. It does not block.
func (r *Reclaimer) Release(c pointers.Change) {
	if c.Old == nil {
		return
	}
	for _, id := range c.Old.Holders {
		stillHolds := c.New != nil && c.New.Body == c.Old.Body && slices.Contains(c.New.Holders, id)
		switch m, known := r.cfg.Ring.Member(id); {
		case stillHolds:
		case id == r.cfg.Endpoint.Self():
			r.noteReleased(c.Old.Body)
		case known && !m.Lost:
			releaseNotice.Send(r.cfg.Endpoint, m.Peer, c.Old.Body)
		}
	}
}

// noteReleased starts a body's grace period, or starts it again.
func (r *Reclaimer) noteReleased(id objects.ID) {
	r.watched.set(id, suspect{due: time.Now().Add(r.cfg.Grace), inGrace: true, published: true})
}

// CheckReferences asks the arcs whether their pointers need these copies, and answers in order.
//
// The headers must have been read before the call, and a copy must be deleted only by passing the
// same header to objects.Store.Drop. A write that names this holder later must first change the
// stamp, which Drop then sees. That is invariant 3 of the package comment.
func (r *Reclaimer) CheckReferences(ctx context.Context, headers []objects.Header) []pointers.ReferenceState {
	refs := make([]pointers.Reference, len(headers))
	for i, h := range headers {
		refs[i] = pointers.Reference{Key: h.Key, Body: h.ID, Stamp: h.Stamp, Published: h.Published}
	}
	return r.cfg.Arcs.CheckReferences(ctx, refs)
}

// reclaimDue asks about the suspects that are due, and deletes those that are unreferenced at the
// end of their grace period. An answer from the start of that period is never relied on, since a
// move may have named this holder again meanwhile.
func (r *Reclaimer) reclaimDue(ctx context.Context) {
	for due := r.watched.takeDue(); len(due) > 0 && ctx.Err() == nil; due = r.watched.takeDue() {
		var headers []objects.Header
		for id, s := range due {
			if h, held, _ := r.cfg.Objects.Header(id); held { // a body whose header cannot be read is kept
				h.Published = h.Published || s.published
				headers = append(headers, h)
			}
		}
		var garbage []objects.Header
		for i, state := range r.CheckReferences(ctx, headers) {
			if h, s := headers[i], due[headers[i].ID]; state == pointers.Unreferenced && s.inGrace {
				garbage = append(garbage, h)
			} else {
				r.schedule(h.ID, state, s)
			}
		}
		for i, err := range tasks.Map(garbage, dropFanOut, r.cfg.Objects.Drop) {
			if id := garbage[i].ID; err != nil {
				r.schedule(id, pointers.Undecided, due[id])
			}
		}
	}
}

// schedule decides from an arc's answer when to ask about a body next, if ever. A body that is on
// the watch list already keeps its time, or else each sweep would prolong its grace period.
func (r *Reclaimer) schedule(id objects.ID, state pointers.ReferenceState, s suspect) {
	switch state {
	case pointers.Referenced:
		return
	case pointers.Unreferenced:
		s.due, s.inGrace = time.Now().Add(r.cfg.Grace), true
	default:
		s.due = time.Now().Add(askAgainAfter)
	}
	r.watched.add(id, s)
}

// sweep asks about every body held here, again and again. It finds the garbage that no release
// notice told of: the bodies of puts that failed, and those released while this node was away.
func (r *Reclaimer) sweep(ctx context.Context) {
	trouble := alarm.New(r.cfg.Log, "cannot look for bodies to reclaim", "bodies are being reclaimed again")
	for {
		err := r.cfg.Objects.Walk(objects.ID{}, func(page []objects.Header) bool {
			for i, state := range r.CheckReferences(ctx, page) {
				r.schedule(page[i].ID, state, suspect{})
			}
			return tasks.Sleep(ctx, time.Duration(len(page))*time.Second/sweepRate)
		})
		if ctx.Err() == nil {
			trouble.Note(err)
		}
		if !tasks.Sleep(ctx, max(r.cfg.Grace, askAgainAfter)) {
			return
		}
	}
}

// Drain makes this node refuse new bodies, and counts those that a pointer names it for, or still
// may. The arcs' leaders move them once the node is leaving.
//
// A count of zero is final. From now on the node refuses new stamps too, so by invariant 1 of the
// package comment no write can name it that the stamps on its disk do not already cover.
func (r *Reclaimer) Drain(ctx context.Context) (count, bytes int64, err error) {
	count = r.cfg.Objects.StopAccepting()
	whole, err := r.cfg.Objects.WalkAll(func(page []objects.Header) bool {
		for i, state := range r.CheckReferences(ctx, page) {
			// After MovedAway only a move can name this node, and a move names only a copy that
			// was marked as published for it.
			unneeded := state == pointers.Unreferenced || state == pointers.MovedAway && !page[i].Published
			if !unneeded {
				count, bytes = count+1, bytes+page[i].Size
			}
		}
		return ctx.Err() == nil
	})
	if !whole {
		count++ // a body that has lost its header may have no other copy
	}
	return count, bytes, cmp.Or(err, ctx.Err())
}
