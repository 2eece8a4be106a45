package pointers

import (
	"context"
	"errors"
	"time"

	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/pointers/internal/plan"
	"github.com/michord/michord/pointers/internal/raftlog"
	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/ring"
)

// A checksum cannot reveal a row that was already wrong when it was written, or that was
// damaged before data format 3. So a leader goes through its arc a page at a time, and has each
// member compute a digest of the page at the same entry of the log. A member that a majority of
// the voters contradicts is treated as damaged, even if it is the leader. Without such a
// majority nothing is replaced, and the status reports the difference.
//
// Each member reads all its rows for this. So it also finds rows that have been damaged since
// the node started, and that no client asks for.

var (
	digestCall   = wire.Call[digestRequest, state.Digest]{Name: "pointers.digest"}
	mismatchCall = wire.Call[digestRequest, struct{}]{Name: "pointers.outvote"}
)

const (
	// firstCompareAfter leaves a new leader time for more urgent work.
	firstCompareAfter = 20 * time.Second
	// A page of compareRows is compared after each comparePause, which keeps an idle
	// node's comparisons well under 1% of a core. A pass is followed by compareRest.
	compareRows  = 512
	comparePause = 2 * time.Second
	compareRest  = 5 * time.Minute
)

var errMinority = errors.New("its pointers differ from those on which a majority of the members agrees")

type digestRequest struct {
	Group state.GroupID `cbor:"1,keyasint"`
	Index uint64        `cbor:"2,keyasint"`
}

// comparison is a leader's progress in comparing its arc's members. Only the loop uses it.
type comparison struct {
	running bool
	nextAt  time.Time
	nextRow state.RowKey
	// disputedInPass means that this pass has met a difference that it could not settle.
	disputedInPass bool
}

// startComparison compares the next page, if one is due.
func (r *replica) startComparison() {
	if !r.role.leading || r.comparison.running || r.health.damage != raftlog.Undamaged || r.machine.Arc.Frozen || r.machine.Arc.Level < levelChecks || time.Now().Before(r.comparison.nextAt) {
		return
	}
	r.comparison.nextAt = time.Now().Add(comparePause)
	rows := state.RowRange{From: max(r.comparison.nextRow, state.ComparedRows.From)}
	p, err := r.machine.Rows.Scan(r.machine.Arc.Span, rows.From, state.ComparedRows.To, compareRows)
	if err != nil {
		r.reportDamage(err)
		return
	}
	rows.To, r.comparison.running = p.Next, true
	term := r.role.leaderTerm
	r.background(func(ctx context.Context) func() {
		disputed, err := r.compare(ctx, rows)
		return func() {
			if r.comparison.running = false; err == nil && r.role.leading && r.role.leaderTerm == term {
				r.finishComparison(p, disputed)
			}
		}
	})
}

func (r *replica) finishComparison(p state.RowPage, disputed bool) {
	if disputed {
		var key string
		if len(p.Rows) > 0 {
			key = p.Rows[0].Key.ObjectKey()
		}
		r.locked(func() { r.role.disputed = &key })
	}
	r.comparison.nextRow, r.comparison.disputedInPass = p.Next, r.comparison.disputedInPass || disputed
	if p.More {
		return
	}
	if r.comparison.disputedInPass {
		r.comparison.nextAt = time.Now().Add(firstCompareAfter)
	} else {
		r.comparison.nextAt = time.Now().Add(compareRest)
		r.locked(func() { r.role.disputed = nil })
	}
	r.comparison.nextRow, r.comparison.disputedInPass = "", false
}

// compare compares one range of rows, and has any minority rebuilt. It reports whether the
// members differ with no majority for either side.
func (r *replica) compare(ctx context.Context, rows state.RowRange) (disputed bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	if _, err := r.propose(ctx, state.Command{Compare: &rows}); err != nil {
		return false, err
	}
	r.mu.RLock()
	a, question := r.machine.Arc, digestRequest{Group: r.group, Index: r.digest.Index}
	r.mu.RUnlock()
	digests := tasks.Map(a.Members, arcFanOut, func(m state.Member) (d state.Digest) {
		if !r.host.nodes.lost(m.Peer.ID) {
			brief, cancel := context.WithTimeout(ctx, retryInterval)
			defer cancel()
			d, _ = digestCall.Do(brief, r.host.cfg.Endpoint, r.host.nodes.address(m.Peer), question) // The next pass asks it again.
		}
		return d
	})
	outvoted, disputed := plan.FindMinority(a, digests)
	for _, m := range outvoted {
		_, failure := mismatchCall.Do(ctx, r.host.cfg.Endpoint, r.host.nodes.address(m.Peer), question)
		err = errors.Join(err, failure)
	}
	return disputed, err
}

func (h *Host) serveDigest(ctx context.Context, _ ring.ID, req digestRequest) (d state.Digest, err error) {
	err = h.onceApplied(ctx, req.Group, req.Index, func(r *replica) error {
		if r.digest.Index == req.Index { // A snapshot may have taken it past the entry.
			d = r.digest
		}
		return nil
	})
	return d, err
}

func (h *Host) serveMismatch(ctx context.Context, _ ring.ID, req digestRequest) (none struct{}, err error) {
	r := h.replicas.get(req.Group)
	if r == nil {
		return none, nil
	}
	return callOnLoop(ctx, r, func() (struct{}, error) {
		if r.digest.Index == req.Index && !r.machine.Arc.SoleVoter(r.number) { // It has not been rebuilt since.
			must(r.markDamaged(raftlog.UntrustedRows, errMinority))
		}
		return none, nil
	})
}
