package pointers

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/michord/michord/internal/crew"
	"github.com/michord/michord/internal/ring"
)

// An arc whose end node is gone hands itself over to the next: it reserves the
// receiver, freezes, copies its rows through the receiver's log, has the
// receiver extend, and dissolves. Any leader may start again from the top.
//
// The freeze is void if the arc has itself been reserved since it looked. So
// each frozen arc looked before its receiver did, and they cannot form a cycle.
const handoverCall = arcCall[handover, bool]("pointers.handover")

var errRefused = errors.New("the arcs changed meanwhile")

func (r *replica) startHandover() {
	if r.handingOver {
		return
	}
	r.handingOver = true
	a := r.arc
	r.background(func(ctx context.Context) func() {
		err := r.handOver(ctx, a)
		if err != nil {
			r.k.cfg.Log.Debug("cannot hand an arc over yet", "arc", a.Span.String(), "err", err)
			crew.Sleep(ctx, tick+rand.N(time.Second))
		}
		return func() {
			r.handingOver, r.reviewDue = false, true
			r.retiring = r.retiring || err == nil
		}
	})
}

// handOver returns nil once another arc serves a's span.
func (r *replica) handOver(ctx context.Context, a arc) error {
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
	if !a.Frozen {
		o, err := r.propose(ctx, command{Reshape: &reshape{Revision: a.Revision, Freeze: true}})
		if err != nil {
			return err
		}
		if o.Result != done {
			return errRefused
		}
	}
	for p := (page{more: true}); p.more; {
		var err error
		p, err = within(ctx, r, func() (page, error) {
			a = r.arc
			return r.shelves.scan(a.Span, p.next, row("").beyond(), pageRows)
		})
		if err == nil && len(p.cells) > 0 {
			err = send(handover{Cells: p.cells})
		}
		if err != nil {
			return err
		}
	}
	return send(handover{Extend: &a})
}

func (r *replica) takenOver(ctx context.Context, a arc) bool {
	ctx, cancel := context.WithTimeout(ctx, retryAfter)
	defer cancel()
	owner, err := describeCall.do(ctx, r.k, a.Span.End, struct{}{})
	return err == nil && owner.Group != a.Group
}

func (r *replica) serveHandover(ctx context.Context, _ ring.ID, h handover) (bool, error) {
	o, err := r.propose(ctx, command{Handover: &h})
	return o.Result == done, err
}
