package placer

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/placer/internal/move"
)

// hedgeAfter, plus a few round trips, is how long a picked node has to answer, or to take bytes of
// another body, before the next best is asked as well.
const hedgeAfter = time.Second

// attempt is a request to one node to take a body.
type attempt[T any] struct {
	pick
	result T
	err    error
	// cancel ends the request's context, which an upload goes on using after the node has agreed.
	cancel context.CancelFunc
	asked  time.Time
	// late means that it no longer counts toward the copies, unless the node agrees after all.
	late  bool
	ended bool
}

// lateAt returns the time at which the next best node is asked as well, if this one has not
// answered. A node that is working through a queue of this node's bodies gets up to
// move.HolderTimeout, since on a full uplink a second request only adds load.
func (w *writer) lateAt(c pick, asked time.Time) time.Time {
	busyFor := min(max(w.objects.LastProgress(c.id()).Sub(asked), 0), move.HolderTimeout-hedgeAfter)
	return asked.Add(busyFor + hedgeAfter + 4*max(c.RTT, 0))
}

// lost reports whether the ring has given up on a node.
func (w *writer) lost(c pick) bool {
	m, known := w.ring.Member(c.id())
	return known && (m.Lost || m.Gone)
}

// askHolders asks the best candidates to take a body, until want of them have agreed or no
// more can. If one is slow, the next best is asked as well, and the first to agree are kept.
// If there is no next best, a slow node is waited for unless the ring finds it lost.
//
// The attempts that are kept are returned in the order in which they were picked, and the
// caller must cancel them. undo is called for the nodes that agreed and are not kept.
func askHolders[T any](ctx context.Context, w *writer, k *picker, want int, ask func(context.Context, pick) (T, error), undo func(T)) (kept []*attempt[T], why refusals) {
	var asked []*attempt[T]
	ended := make(chan *attempt[T])
	running, agreed := 0, 0
	timer := time.NewTimer(move.HolderTimeout)
	defer timer.Stop()

	for agreed < want {
		var expected []pick // the nodes that have agreed, or still may in time
		for _, a := range asked {
			if !a.ended && time.Since(a.asked) >= move.HolderTimeout && w.lost(a.pick) {
				a.cancel()
			}
			a.late = a.late || !a.ended && !time.Now().Before(w.lateAt(a.pick, a.asked))
			if a.ended && a.err == nil || !a.ended && !a.late {
				expected = append(expected, a.pick)
			}
		}
		for len(expected) < want && ctx.Err() == nil {
			c, ok := k.next(pickedNodes(expected))
			if !ok {
				break
			}
			a := &attempt[T]{pick: c, asked: time.Now()}
			var attemptCtx context.Context
			attemptCtx, a.cancel = context.WithCancel(ctx)
			go func() {
				tasks.GrowStack()
				a.result, a.err = ask(attemptCtx, c)
				ended <- a
			}()
			asked, expected, running = append(asked, a), append(expected, c), running+1
		}
		if running == 0 {
			break
		}
		wait := hedgeAfter
		for _, a := range asked {
			if !a.ended && !a.late {
				wait = min(wait, time.Until(w.lateAt(a.pick, a.asked)))
			}
		}
		timer.Reset(wait)
		select {
		case a := <-ended:
			a.ended = true
			running--
			if a.err == nil {
				agreed++
			}
		case <-timer.C:
		}
	}

	for _, a := range asked {
		if a.ended && a.err == nil {
			kept = append(kept, a)
			continue
		}
		a.cancel()
		if !a.ended {
			k.putBack(a.pick)
		}
	}
	for range running {
		<-ended
	}
	for _, a := range asked {
		switch {
		case a.err != nil:
			why.add(a.Node.Name, explainTimeout(a.err))
		case !slices.Contains(kept, a):
			undo(a.result)
		}
	}
	return kept, why
}

// explainTimeout rewords the error of a node that was given up on.
func explainTimeout(err error) error {
	if errors.Is(err, context.Canceled) {
		return errors.New("no answer in time")
	}
	return err
}
