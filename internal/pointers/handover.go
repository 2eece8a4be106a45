package pointers

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/michord/michord/internal/crew"
	"github.com/michord/michord/internal/ring"
)

// An arc whose end node is gone hands itself over to the next. It reserves the
// receiver, and copies its rows through the receiver's log while it goes on serving.
// Then it freezes, sends the few rows that have changed since, has the receiver
// extend, and dissolves. Its keys wait only from the freeze to the extension. Any
// leader may start again from the top.
//
// An arc does not freeze if it has itself been reserved since it looked. So each
// frozen arc looked before its receiver did, and they cannot form a cycle.
const handoverCall = arcCall[handover, bool]("pointers.handover")

// maxCatchUp bounds the parcels of changed rows that are sent before the freeze, for
// an arc that is written faster than it can be copied.
const maxCatchUp = 16

var errRefused = errors.New("the arcs changed meanwhile")

func (r *replica) startHandover() {
	if r.handingOver {
		return
	}
	a, s := r.arc, &seed{}
	r.handingOver, r.handoverCopy = true, s
	r.background(func(ctx context.Context) func() {
		err := r.handOver(ctx, a, s)
		if err != nil {
			r.k.cfg.Log.Debug("cannot hand an arc over yet", "arc", r.k.cfg.Ring.Name(a.Span.End), "err", err)
			crew.Sleep(ctx, tick+rand.N(time.Second))
		}
		return func() {
			r.handingOver, r.handoverCopy, r.reviewDue = false, nil, true
			if r.blockedSince.IsZero() {
				r.blockedSince = time.Now()
			}
			r.retiring = r.retiring || err == nil
		}
	})
}

// handOver returns nil once another arc serves a's span.
func (r *replica) handOver(ctx context.Context, a arc, s *seed) error {
	attempt, step := rand.Uint64(), uint64(0)
	send := func(h handover) error {
		h.Attempt, h.Step = attempt, step
		step++
		took, err := handoverCall.do(ctx, r.k, ring.Next(a.Span.End), h)
		if err == nil && !took {
			return errRefused
		}
		return err
	}
	if err := send(handover{Begin: &a}); err != nil {
		if a.Frozen && r.takenOver(ctx, a) { // by an attempt whose end nobody saw
			return nil
		}
		return err
	}
	for frozen, catchUps := a.Frozen, 0; ; {
		p, err := within(ctx, r, func() (parcel, error) {
			if r.arc.Span != a.Span || !r.leading {
				return parcel{}, errRefused
			}
			if r.blockedSince = (time.Time{}); s.scanned {
				catchUps++
			}
			return r.nextParcel(s)
		})
		last := p.Arc != nil && p.Arc.Frozen
		if last && p.Arc.Level >= levelChecks {
			return send(handover{Cells: p.Cells, Extend: p.Arc})
		}
		if err == nil && len(p.Cells) > 0 {
			err = send(handover{Cells: p.Cells})
		}
		switch {
		case err != nil:
			return err
		case last:
			return send(handover{Extend: p.Arc})
		case !frozen && (p.Arc != nil || catchUps >= maxCatchUp):
			if err := r.freeze(ctx, s); err != nil {
				return err
			}
			frozen = true
		}
	}
}

// freeze stops the arc for good, unless its copy is spoiled or its end node is back.
func (r *replica) freeze(ctx context.Context, s *seed) error {
	for { // a change of members may void it, and that is no reason to copy again
		revision, err := within(ctx, r, func() (uint64, error) {
			if end, _ := r.k.cfg.Ring.Member(r.arc.Span.End); !r.arc.Frozen && !orphans(end, r.k.cfg.RepairAfter) {
				return 0, errRefused
			}
			return r.arc.Revision, r.checkCopy(s)
		})
		if err != nil {
			return err
		}
		o, err := r.propose(ctx, command{Reshape: &reshape{Revision: revision, Freeze: true}})
		if err != nil || o.Result == done {
			return err
		}
	}
}

func (r *replica) takenOver(ctx context.Context, a arc) bool {
	ctx, cancel := context.WithTimeout(ctx, retryAfter)
	defer cancel()
	owner, err := describeCall.do(ctx, r.k, a.Span.End, struct{}{})
	return err == nil && owner.Group != a.Group
}

func (r *replica) serveHandover(ctx context.Context, _ ring.ID, h handover) (bool, error) {
	// A sender of level 1 has not verified its rows.
	if checkCells(h.Cells) != nil {
		return false, nil
	}
	if h.Begin != nil {
		if busy, err := within(ctx, r, func() (bool, error) { return r.refuses(*h.Begin), nil }); busy || err != nil {
			return false, err
		}
	}
	o, err := r.propose(ctx, command{Handover: &h})
	return o.Result == done, err
}

// refuses reports whether a leader puts off a hand-over. One that is about to split
// or to hand itself over does that first, unless the sender's keys are waiting. So
// in a row of arcs that all go, each is copied once, straight to the arc that stays.
func (r *replica) refuses(sender arc) bool {
	if !r.leading {
		return false // the proposal says who does
	}
	return r.damage != sound || !sender.Frozen && (r.handingOver || r.situation().splitAt != nil)
}
