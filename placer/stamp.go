package placer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/placer/internal/move"
	"github.com/michord/michord/ring"
)

// A put stores its copies before it commits the pointer that names them. In between, only their
// stamps keep the holders from reclaiming them. Package internal/reclaim explains stamps, and
// relies on these two invariants:
//
//  1. The pointer is sent with stamp S only after each holder that it names has durably recorded S
//     with its copy, or a later stamp.
//
//     A node joins putOp.holders only after it has acknowledged a copy whose header has the put's
//     current stamp. That stamp changes only in restamp, which keeps just the holders that
//     acknowledge the new one. The refresher only raises the holders' stamps, so it cannot break
//     the invariant, even with a call that arrives late. (A holder of feature level 1 takes any
//     stamp as it comes.) Only restamp may lower one, and it runs only while no attempt to commit
//     with the old stamp can still be applied.
//
//  2. A copy is discarded only if the put's pointer will never name it.
//
//     discard is called before the pointer is sent; after an error other than ErrUncertain, which
//     means that it never will be committed; and for the nodes that a committed pointer left out.
//     Repair may give one of those a copy meanwhile, but it marks that copy as published, and a
//     holder does not discard a published copy. After ErrUncertain the copies are left alone, for
//     their holders to keep or reclaim as the arc answers.
//
// Refreshing the stamps is not needed for safety. If a holder reclaims its copy because the put
// was paused, the stamp is too old for the arc as well, and restamp finds the copy gone.

// stamp gives the put its first stamp, and starts to refresh the stamps of the copies that are
// made from now on.
func (op *putOp) stamp(ctx context.Context) {
	key, body := op.header.Key, op.header.ID
	op.header.Stamp = op.pointers.Stamp(key)
	op.refresher = startStampRefresher(ctx, func(ctx context.Context, holders []pick) {
		// Failures are ignored here. The restamp before the commit reports them.
		move.AdvanceStamps(ctx, op.objects, pickedNodes(holders), body, op.pointers.Stamp(key))
	})
}

// restamp gives the put a new stamp, and returns the holders that have it. It waits for a slow
// holder, and replaces those that fail where it can. It is called before the commit of a slow
// put, and when the arc refuses a stamp because the clocks disagree.
func (op *putOp) restamp(ctx context.Context, stamp int64) ([]ring.ID, error) {
	var kept []pick
	var refusals refusals
	had := op.holders
	errs := tasks.Map(had, michord.MaxCopies, func(c pick) error {
		return op.objects.SetStamp(ctx, c.Node.Peer, op.header.ID, stamp)
	})
	for i, err := range errs {
		switch {
		case err == nil:
			kept = append(kept, had[i])
		case errors.Is(err, michord.ErrNotFound):
			refusals.add(had[i].Node.Name, fmt.Errorf("it reclaimed its copy while the put was %w", wire.ErrBusy))
		default:
			refusals.add(had[i].Node.Name, err)
		}
	}
	op.holders, op.header.Stamp = kept, stamp
	if len(kept) > 0 {
		op.replaceFailed(ctx, len(had), &refusals)
	}
	if err := cmp.Or(cancelled(ctx), refusals.check(len(op.holders), len(had))); err != nil {
		return nil, err
	}
	return pickedIDs(op.holders), nil
}

// discard has nodes delete copies that no pointer will name. It waits briefly, so that a
// refused put has usually left nothing behind when it returns. The holders reclaim whatever it
// misses.
func (op *putOp) discard(ctx context.Context, nodes []pick) {
	const timeout, pause = time.Second, 50 * time.Millisecond
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	tasks.Map(nodes, michord.MaxCopies, func(c pick) error {
		for {
			// A node is busy with a body while it is still writing it.
			if err := op.objects.Discard(ctx, c.Node.Peer, op.header.ID); !errors.Is(err, michord.ErrUnavailable) || !tasks.Sleep(ctx, pause) {
				return err
			}
		}
	})
}

// discardUnused discards, in the background, the copies on the nodes that the put gave up on.
func (op *putOp) discardUnused() {
	holders := pickedIDs(op.holders)
	if unused := filter(op.sentTo, func(c pick) bool { return !slices.Contains(holders, c.id()) }); len(unused) > 0 {
		op.tasks.Go(func(ctx context.Context) { op.discard(ctx, unused) })
	}
}

// stampRefresher gives new stamps to the copies that a put has made, while the put waits for
// its others. No pointer names them yet, so with an old stamp they would be reclaimed. It
// starts no goroutine for a put that ends within move.StampRefreshInterval.
type stampRefresher struct {
	timer  *time.Timer
	cancel context.CancelFunc
	ended  chan struct{} // closed when the timer's goroutine returns
	added  tasks.Trigger

	mu      sync.Mutex
	holders []pick
}

// startStampRefresher returns a refresher that the caller must stop.
func startStampRefresher(ctx context.Context, restamp func(context.Context, []pick)) *stampRefresher {
	r := &stampRefresher{ended: make(chan struct{}), added: tasks.NewTrigger()}
	ctx, r.cancel = context.WithCancel(ctx)
	r.timer = time.AfterFunc(move.StampRefreshInterval, func() {
		defer close(r.ended)
		for ctx.Err() == nil {
			r.mu.Lock()
			holders := slices.Clone(r.holders)
			r.mu.Unlock()
			restamp(ctx, holders)
			select {
			case <-r.added: // the new copy has the put's first stamp, which may be old by now
			case <-time.After(move.StampRefreshInterval):
			case <-ctx.Done():
			}
		}
	})
	return r
}

func (r *stampRefresher) add(holder pick) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.holders = append(r.holders, holder)
	r.added.Fire()
}

// stop ends the refreshing, and waits for it. It reports whether the put has taken so long
// that it needs a new stamp before its commit.
func (r *stampRefresher) stop() (stale bool) {
	r.cancel()
	if r.timer.Stop() {
		return false
	}
	<-r.ended
	return true
}
