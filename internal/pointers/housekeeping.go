package pointers

import (
	"context"
	"time"

	"github.com/michord/michord/internal/ring"
)

const describeCall = arcCall[struct{}, arc]("pointers.describe")

const (
	// expiryLookahead bounds how far the index is read for the next key due.
	expiryLookahead = time.Minute
	expiriesAtOnce  = 512
	// pruneStep is how far the horizon moves between prunings of receipts.
	pruneStep = time.Second
	// inquireTicks is how long a member goes without a leader before it asks
	// whether it is still wanted.
	inquireTicks = 10
)

// housekeeping is the state of a member's periodic chores.
type housekeeping struct {
	nextExpiry  int64 // no key is due before
	pruned      int64 // no receipt is left from before
	compactedAt int   // a tick
	leaderless  int   // ticks
	inquiring   bool
	// superseded means that a letter has come for a later member on this node.
	superseded bool
}

func (r *replica) keepHouse() error {
	if r.arc.Frozen || r.withdrawn() {
		return nil
	}
	if err := r.pruneReceipts(); err != nil {
		return err
	}
	return r.expire()
}

// expire proposes the deletion of the keys that are due. Reads do not wait for
// it, but the space and the holders' bodies do.
func (r *replica) expire() error {
	now := r.k.cfg.Wall().UnixNano()
	if !r.leading || now < r.nextExpiry {
		return nil
	}
	const entriesPerTick = 8
	r.nextExpiry = now + int64(expiryLookahead)
	from, to := expiryRows, expiryRow(r.nextExpiry, "")
	for proposed := 0; from < to && proposed < entriesPerTick; {
		p, err := r.shelves.scan(r.arc.Span, from, to, expiriesAtOnce)
		if err != nil {
			return err
		}
		from = p.next
		var due []string
		for _, c := range p.cells {
			r.nextExpiry = min(r.nextExpiry, c.Row.time())
			if c.Row.time() > now {
				from = to
				break
			}
			due = append(due, c.Row.key())
		}
		if len(due) > 0 {
			proposed++
			r.enqueue(command{Expire: due}, nil)
			// Look again once these have had time to commit.
			r.nextExpiry = now + int64(tick)
		}
	}
	return nil
}

// pruneReceipts needs no log entry: the machine never consults a receipt from
// behind its horizon, and the two reach the disk together.
func (r *replica) pruneReceipts() error {
	if r.arc.Horizon < r.pruned+int64(pruneStep) {
		return nil
	}
	const pagesPerTick = 16
	p := page{next: receiptRows + timeBytes(r.pruned), more: true}
	for pages := 0; p.more && pages < pagesPerTick; pages++ {
		var err error
		if p, err = r.shelves.scan(r.arc.Span, p.next, receiptRows+timeBytes(r.arc.Horizon), pageRows); err != nil {
			return err
		}
		r.locked(func() {
			for _, c := range p.cells {
				r.shelves.set(c.Row, nil)
				r.unsaved = max(r.unsaved, 1)
			}
		})
	}
	r.pruned = p.next.time()
	return nil
}

// inquire retires a member that its group has removed, or whose group has been
// handed over. It does not retire on applying its own removal, because the
// others may need its vote until they have learned of that too. Nor does it while
// it may have the last copy of what its group has split off.
func (r *replica) inquire() {
	if r.leaderless++; r.leading {
		r.leaderless = 0
	}
	if r.leaderless < inquireTicks && !r.superseded || r.inquiring {
		return
	}
	r.inquiring = true
	mine, superseded, limit := r.arc, r.superseded, patience
	if superseded {
		limit = retryAfter
	}
	r.background(func(ctx context.Context) func() {
		brief, cancel := context.WithTimeout(ctx, limit)
		defer cancel()
		owner, err := describeCall.do(brief, r.k, mine.Span.End, struct{}{})
		// A group that does not answer may be waiting for the later member.
		unwanted := superseded
		if _, seated := owner.member(r.number); err == nil {
			unwanted = (owner.Group != r.group || !seated) && r.k.checkSplitOff(ctx, mine, owner) == nil
		}
		return func() { r.inquiring, r.leaderless, r.retiring = false, 0, r.retiring || unwanted }
	})
}

func (r *replica) serveDescribe(ctx context.Context, place ring.ID, _ struct{}) (arc, error) {
	if err := r.confirm(ctx); err != nil {
		return arc{}, err
	}
	a, _ := r.view()
	if !a.serves(place) {
		return arc{}, r.detour(whyMoved)
	}
	return a, nil
}
