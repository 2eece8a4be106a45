package pointers

import (
	"context"
	"crypto/sha256"
	"errors"
	"slices"
	"time"

	"github.com/michord/michord/internal/codec"
	"github.com/michord/michord/internal/crew"
	"github.com/michord/michord/internal/ring"
	"github.com/michord/michord/internal/wire"
)

// A checksum cannot tell of a row that was wrong when it was written, or that was
// damaged before data format 3. So a leader goes through its arc a page at a time, and
// has each member take a digest of that page at one entry of the log. A member that a
// majority of the voters contradicts is damaged, even if it is the leader. Without
// such a majority nothing is replaced, and the status tells of it.
//
// Each member reads all its rows for this, so it also finds those that have been
// damaged since the node started and that no client asks for.

var (
	digestCall  = wire.Call[digestRequest, digest]{Name: "pointers.digest"}
	outvoteCall = wire.Call[digestRequest, struct{}]{Name: "pointers.outvote"}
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

var errOutvoted = errors.New("its pointers differ from those on which a majority of the members agrees")

// comparedRows are the expiries and the pointers. Members prune receipts at their own pace.
var comparedRows = rowRange{From: expiryRows, To: pointerRows.beyond()}

// rowRange is the rows in [From, To).
type rowRange struct {
	From row `cbor:"1,keyasint"`
	To   row `cbor:"2,keyasint"`
}

// digest sums up one member's state at the entry Index.
type digest struct {
	Index uint64   `cbor:"1,keyasint"`
	Sum   [32]byte `cbor:"2,keyasint"`
}

type digestRequest struct {
	Group groupID `cbor:"1,keyasint"`
	Index uint64  `cbor:"2,keyasint"`
}

// comparison is a leader's progress through its arc. It belongs to the loop.
type comparison struct {
	comparing   bool
	compareAt   time.Time
	compareFrom row
	// disputedInPass means that this pass has met a difference that it could not settle.
	disputedInPass bool
}

func (m *machine) takeDigest(index uint64, rows rowRange) (digest, error) {
	sum := sha256.New()
	sum.Write(codec.Encode(arc{Span: m.arc.Span, Generation: m.arc.Generation, Horizon: m.arc.Horizon}))
	for p := (page{next: rows.From, more: true}); p.more; {
		var err error
		if p, err = m.shelves.scan(m.arc.Span, p.next, rows.To, pageRows); err == nil {
			err = checkCells(p.cells)
		}
		if err != nil {
			return digest{}, err
		}
		for _, c := range p.cells {
			sum.Write(codec.Encode(c))
		}
	}
	return digest{Index: index, Sum: [32]byte(sum.Sum(nil))}, nil
}

// startComparison compares the next page, if one is due.
func (r *replica) startComparison() {
	if !r.leading || r.comparing || r.damage != sound || r.arc.Frozen || r.arc.Level < levelChecks || time.Now().Before(r.compareAt) {
		return
	}
	r.compareAt = time.Now().Add(comparePause)
	rows := rowRange{From: max(r.compareFrom, comparedRows.From)}
	p, err := r.shelves.scan(r.arc.Span, rows.From, comparedRows.To, compareRows)
	if err != nil {
		r.reportDamage(err)
		return
	}
	rows.To, r.comparing = p.next, true
	term := r.ledTerm
	r.background(func(ctx context.Context) func() {
		disputed, err := r.compare(ctx, rows)
		return func() {
			if r.comparing = false; err == nil && r.leading && r.ledTerm == term {
				r.finishComparison(p, disputed)
			}
		}
	})
}

func (r *replica) finishComparison(p page, disputed bool) {
	if disputed {
		var key string
		if len(p.cells) > 0 {
			key = p.cells[0].Row.key()
		}
		r.locked(func() { r.disputed = &key })
	}
	r.compareFrom, r.disputedInPass = p.next, r.disputedInPass || disputed
	if p.more {
		return
	}
	if r.disputedInPass {
		r.compareAt = time.Now().Add(firstCompareAfter)
	} else {
		r.compareAt = time.Now().Add(compareRest)
		r.locked(func() { r.disputed = nil })
	}
	r.compareFrom, r.disputedInPass = "", false
}

// compare reports whether the members differ with no majority for either side.
func (r *replica) compare(ctx context.Context, rows rowRange) (disputed bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if _, err := r.propose(ctx, command{Compare: &rows}); err != nil {
		return false, err
	}
	r.mu.RLock()
	a, question := r.arc, digestRequest{Group: r.group, Index: r.digest.Index}
	r.mu.RUnlock()
	digests := crew.Map(a.Members, arcFanOut, func(m member) (d digest) {
		if !r.k.lost(m.Peer.ID) {
			brief, cancel := context.WithTimeout(ctx, retryAfter)
			defer cancel()
			d, _ = digestCall.Do(brief, r.k.cfg.Endpoint, r.k.address(m.Peer), question) // the next pass asks it again
		}
		return d
	})
	outvoted, disputed := tally(a, digests)
	for _, m := range outvoted {
		_, failure := outvoteCall.Do(ctx, r.k.cfg.Endpoint, r.k.address(m.Peer), question)
		err = errors.Join(err, failure)
	}
	return disputed, err
}

// tally judges the members' digests, which are zero for those that gave none.
func tally(a arc, digests []digest) (outvoted []member, disputed bool) {
	var agreed digest
	votes := map[digest]int{}
	for i, d := range digests {
		if d != (digest{}) && !a.Members[i].Learner {
			if votes[d]++; 2*votes[d] > len(a.voters()) {
				agreed = d
			}
		}
	}
	if votes[agreed] < 2 { // a sole voter's word alone replaces nothing
		given := slices.DeleteFunc(slices.Clone(digests), func(d digest) bool { return d == digest{} })
		return nil, len(slices.Compact(given)) > 1
	}
	for i, d := range digests {
		if d != (digest{}) && d != agreed {
			outvoted = append(outvoted, a.Members[i])
		}
	}
	return outvoted, false
}

func (k *Keeper) serveDigest(ctx context.Context, _ ring.ID, req digestRequest) (d digest, err error) {
	err = k.onceApplied(ctx, req.Group, req.Index, func(r *replica) error {
		if r.digest.Index == req.Index { // a snapshot may have taken it past the entry
			d = r.digest
		}
		return nil
	})
	return d, err
}

func (k *Keeper) serveOutvote(ctx context.Context, _ ring.ID, req digestRequest) (none struct{}, err error) {
	r := k.replica(req.Group)
	if r == nil {
		return none, nil
	}
	return within(ctx, r, func() (struct{}, error) {
		if r.digest.Index == req.Index && !r.arc.soleVoter(r.number) { // it has not been rebuilt since
			must(r.markDamaged(untrusted, errOutvoted))
		}
		return none, nil
	})
}
