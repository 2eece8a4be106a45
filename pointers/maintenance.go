package pointers

import (
	"context"
	"time"

	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/ring"
)

const describeCall = arcCall[struct{}, state.Arc]("pointers.describe")

const (
	// expiryLookahead bounds how far the index is read for the next key due.
	expiryLookahead = time.Minute
	expiriesAtOnce  = 512
	// pruneStep is how far the horizon moves between prunings of receipts.
	pruneStep = time.Second
	// membershipCheckTicks is how long a member goes without a leader before it asks
	// whether it is still wanted.
	membershipCheckTicks = 10
)

// maintenance is the state of a replica's periodic work.
type maintenance struct {
	// nextExpiry is a time before which no key expires.
	nextExpiry int64
	// prunedUntil is a time from before which no receipt is left.
	prunedUntil int64
	// compactedAtTick is the tick in which the log was last compacted.
	compactedAtTick int
	// leaderlessTicks counts the ticks since a leader was last heard from.
	leaderlessTicks    int
	checkingMembership bool
	// superseded means that a message has come for a later replica of this group on this node.
	superseded bool
}

func (r *replica) maintain() error {
	if r.machine.Arc.Frozen || r.quarantined() {
		return nil
	}
	if err := r.pruneReceipts(); err != nil {
		return err
	}
	return r.expire()
}

// expire proposes the deletion of the keys that have expired. Reads do not depend on it, but
// the release of their rows and bodies does.
func (r *replica) expire() error {
	now := r.host.cfg.Wall().UnixNano()
	if !r.role.leading || now < r.maintenance.nextExpiry {
		return nil
	}
	const entriesPerTick = 8
	r.maintenance.nextExpiry = now + int64(expiryLookahead)
	from, to := state.ExpiryRows, state.ExpiryRow(r.maintenance.nextExpiry, "")
	for proposed := 0; from < to && proposed < entriesPerTick; {
		p, err := r.machine.Rows.Scan(r.machine.Arc.Span, from, to, expiriesAtOnce)
		if err != nil {
			return err
		}
		from = p.Next
		var due []string
		for _, row := range p.Rows {
			r.maintenance.nextExpiry = min(r.maintenance.nextExpiry, row.Key.Time())
			if row.Key.Time() > now {
				from = to
				break
			}
			due = append(due, row.Key.ObjectKey())
		}
		if len(due) > 0 {
			proposed++
			r.enqueue(state.Command{Expire: due}, nil)
			// Look again once these have had time to commit.
			r.maintenance.nextExpiry = now + int64(tick)
		}
	}
	return nil
}

// pruneReceipts deletes the receipts from behind the horizon. That needs no log entry: the
// machine never consults such a receipt, and the horizon reaches the disk together with the
// deletion.
func (r *replica) pruneReceipts() error {
	if r.machine.Arc.Horizon < r.maintenance.prunedUntil+int64(pruneStep) {
		return nil
	}
	const pagesPerTick = 16
	p := state.RowPage{Next: state.ReceiptRows + state.TimeBytes(r.maintenance.prunedUntil), More: true}
	for pages := 0; p.More && pages < pagesPerTick; pages++ {
		var err error
		if p, err = r.machine.Rows.Scan(r.machine.Arc.Span, p.Next, state.ReceiptRows+state.TimeBytes(r.machine.Arc.Horizon), state.PageRows); err != nil {
			return err
		}
		r.locked(func() {
			for _, row := range p.Rows {
				r.machine.Rows.Set(row.Key, nil)
				r.unsavedTicks = max(r.unsavedTicks, 1)
			}
		})
	}
	r.maintenance.prunedUntil = p.Next.Time()
	return nil
}

// checkMembership destroys a replica that its group has removed, or whose group has been
// handed over. A replica that has long had no leader asks whichever arc serves its span.
//
// It does not destroy itself as soon as it applies its own removal, because the others may
// need its vote until they have learned of that too. Nor does it while it may have the last
// copy of an arc that was split off.
func (r *replica) checkMembership() {
	if r.maintenance.leaderlessTicks++; r.role.leading {
		r.maintenance.leaderlessTicks = 0
	}
	if r.maintenance.leaderlessTicks < membershipCheckTicks && !r.maintenance.superseded || r.maintenance.checkingMembership {
		return
	}
	r.maintenance.checkingMembership = true
	mine, superseded, limit := r.machine.Arc, r.maintenance.superseded, requestTimeout
	if superseded {
		limit = retryInterval
	}
	r.background(func(ctx context.Context) func() {
		brief, cancel := context.WithTimeout(ctx, limit)
		defer cancel()
		owner, err := describeCall.do(brief, r.host.router, mine.Span.End, struct{}{})
		// A group that does not answer may be waiting for the later member.
		unwanted := superseded
		if _, isMember := owner.Member(r.number); err == nil {
			unwanted = (owner.Group != r.group || !isMember) && r.host.checkSplitOff(ctx, mine, owner) == nil
		}
		return func() {
			r.maintenance.checkingMembership, r.maintenance.leaderlessTicks, r.removed = false, 0, r.removed || unwanted
		}
	})
}

// serveDescribe returns the arc's state, linearizably.
func (r *replica) serveDescribe(ctx context.Context, id ring.ID, _ struct{}) (state.Arc, error) {
	if err := r.confirmLeadership(ctx); err != nil {
		return state.Arc{}, err
	}
	a, _ := r.current()
	if !a.Serves(id) {
		return state.Arc{}, r.notLeader(reasonMoved)
	}
	return a, nil
}
