package pointers

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/pointers/internal/plan"
	"github.com/michord/michord/pointers/internal/raftlog"
	"github.com/michord/michord/pointers/internal/snapshot"
	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/ring"
)

// An arc whose end node is gone hands itself over to the next arc, the receiver:
//
//  1. It reserves the receiver with a Begin step.
//  2. It copies its rows through the receiver's log, while it goes on serving.
//  3. It freezes, by an entry in its own log, and never serves again.
//  4. It sends the rows that changed meanwhile, and a Finish step, at which the receiver
//     extends its span. Its keys are unavailable only between steps 3 and 4.
//  5. Its replicas find that another arc serves their span, and destroy themselves.
//
// No write is lost, because the last rows are read after the freeze, and none is applied by
// both arcs, because the receiver extends only after it. The sender keeps all its rows until
// step 5, so any leader of it may start again from step 1 after a failure.
//
// A frozen arc cannot receive, so arcs must not all freeze while each waits for the next. An
// arc therefore does not freeze if it has accepted a step from another arc since it began its
// own attempt. So every frozen arc began its attempt before its receiver began one, which
// rules out a cycle.
const handoverCall = arcCall[state.HandoverStep, bool]("pointers.handover")

// maxCatchUp bounds the chunks of changed rows that are sent before the freeze, for an arc
// that is written faster than it can be copied.
const maxCatchUp = 16

var errArcsChanged = errors.New("the arcs changed meanwhile")

// startHandover begins an attempt in the background, unless one is under way.
func (r *replica) startHandover() {
	if r.reconciler.handingOver {
		return
	}
	a, rows := r.machine.Arc, &snapshot.Outgoing{}
	r.reconciler.handingOver, r.copies.handover = true, rows
	r.background(func(ctx context.Context) func() {
		err := r.handOver(ctx, a, rows)
		if err != nil {
			r.host.cfg.Log.Debug("cannot hand an arc over yet", "arc", r.host.cfg.Ring.Name(a.Span.End), "err", err)
			tasks.Sleep(ctx, tick+rand.N(time.Second))
		}
		return func() {
			r.reconciler.handingOver, r.copies.handover, r.reconciler.due = false, nil, true
			if r.reconciler.blockedSince.IsZero() {
				r.reconciler.blockedSince = time.Now()
			}
			r.removed = r.removed || err == nil
		}
	})
}

// handOver makes one attempt. It returns nil once another arc serves a's span.
func (r *replica) handOver(ctx context.Context, a state.Arc, rows *snapshot.Outgoing) error {
	attempt, step := rand.Uint64(), uint64(0)
	send := func(h state.HandoverStep) error {
		h.Attempt, h.Number = attempt, step
		step++
		took, err := handoverCall.do(ctx, r.host.router, ring.Next(a.Span.End), h)
		if err == nil && !took {
			return errArcsChanged
		}
		return err
	}
	if err := send(state.HandoverStep{Begin: &a}); err != nil {
		if a.Frozen && r.takenOver(ctx, a) { // An earlier attempt succeeded, and its reply was lost.
			return nil
		}
		return err
	}
	for frozen, catchUps := a.Frozen, 0; ; {
		chunk, err := callOnLoop(ctx, r, func() (snapshot.Chunk, error) {
			if r.machine.Arc.Span != a.Span || !r.role.leading {
				return snapshot.Chunk{}, errArcsChanged
			}
			if r.reconciler.blockedSince = (time.Time{}); rows.Scanned {
				catchUps++
			}
			return r.nextChunk(rows)
		})
		last := chunk.Arc != nil && chunk.Arc.Frozen
		if last && chunk.Arc.Level >= levelChecks {
			return send(state.HandoverStep{Rows: chunk.Rows, Finish: chunk.Arc})
		}
		if err == nil && len(chunk.Rows) > 0 {
			err = send(state.HandoverStep{Rows: chunk.Rows})
		}
		switch {
		case err != nil:
			return err
		case last:
			return send(state.HandoverStep{Finish: chunk.Arc})
		case !frozen && (chunk.Arc != nil || catchUps >= maxCatchUp):
			if err := r.freeze(ctx, rows); err != nil {
				return err
			}
			frozen = true
		}
	}
}

// freeze stops the arc for good, unless the copy has been aborted or the end node has come
// back.
func (r *replica) freeze(ctx context.Context, rows *snapshot.Outgoing) error {
	for { // A change of members may void the proposal, which is no reason to copy again.
		var drained bool
		revision, err := callOnLoop(ctx, r, func() (uint64, error) {
			if end, _ := r.host.cfg.Ring.Member(r.machine.Arc.Span.End); !r.machine.Arc.Frozen && !plan.OrphansArc(end, r.host.cfg.RepairAfter) {
				return 0, errArcsChanged
			}
			drained = r.drainLeases() || !r.role.leading
			return r.machine.Arc.Revision, r.checkCopy(rows)
		})
		if err != nil {
			return err
		}
		if !drained {
			if !tasks.Sleep(ctx, drainPause) {
				return ctx.Err()
			}
			continue
		}
		o, err := r.propose(ctx, state.Command{ArcChange: &state.ArcChange{Revision: revision, Freeze: true}})
		if err != nil || o.Result == state.ResultOK {
			return err
		}
	}
}

// takenOver reports whether another group already serves a's span.
func (r *replica) takenOver(ctx context.Context, a state.Arc) bool {
	ctx, cancel := context.WithTimeout(ctx, retryInterval)
	defer cancel()
	owner, err := describeCall.do(ctx, r.host.router, a.Span.End, struct{}{})
	return err == nil && owner.Group != a.Group
}

// serveHandover proposes a step of the previous arc's hand-over, and reports whether it was
// accepted.
func (r *replica) serveHandover(ctx context.Context, _ ring.ID, h state.HandoverStep) (bool, error) {
	// A sender of level 1 has not verified its rows.
	if state.CheckRows(h.Rows) != nil {
		return false, nil
	}
	if h.Begin != nil {
		if busy, err := callOnLoop(ctx, r, func() (bool, error) { return r.refuses(*h.Begin), nil }); busy || err != nil {
			return false, err
		}
	}
	o, err := r.propose(ctx, state.Command{Handover: &h})
	return o.Result == state.ResultOK, err
}

// refuses reports whether the leader postpones an incoming hand-over. An arc that is about to
// split, or to hand itself over, does that first, unless the sender has frozen and its keys
// are waiting. So when several adjacent arcs all dissolve, each is copied only once, straight
// to the arc that stays.
func (r *replica) refuses(sender state.Arc) bool {
	if !r.role.leading {
		return false // The proposal then redirects the sender.
	}
	return r.health.damage != raftlog.Undamaged || !sender.Frozen && (r.reconciler.handingOver || r.situation().SplitAt != nil)
}
