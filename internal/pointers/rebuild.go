package pointers

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/crew"
	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/ring"
	"github.com/michord/michord/internal/wire"
)

// Rebuilding is the one thing that is done without a majority, and only on an
// operator's word that the missing nodes will never return.
var rebuildCall = wire.Call[rebuildRequest, struct{}]{Name: "pointers.rebuild"}

const annexCall = arcCall[reshape, bool]("pointers.annex")

// steadyFor is how long a gap between arcs must last before it is believed. A
// poll of the nodes is not a snapshot, and may miss one half of a split.
const steadyFor = 2 * time.Second

type rebuildRequest struct {
	// Group is zero where no member of any arc is left.
	Group groupID `cbor:"1,keyasint,omitempty"`
	// Start is the furthest back that the new arc may reach.
	Start ring.ID `cbor:"2,keyasint"`
}

// Poll returns the seats of every node that is not gone. It fails if one does
// not answer, since that one may have the best copy of an arc.
type Poll func(context.Context) (map[ring.ID][]Seat, error)

// Forecast says, for people, what Rebuild would risk if these nodes were gone.
// With nothing at risk, the arcs will replace them by themselves.
func (k *Keeper) Forecast(seats map[ring.ID][]Seat, gone func(ring.ID) bool) (losses []string) {
	groups := groupsOf(seats)
	if len(groups) == 0 {
		return []string{lostWhole(wholeRing)}
	}
	for i, g := range groups {
		r := remedy{group: g, start: groups[(i+len(groups)-1)%len(groups)].arc.Span.End}
		if g.doomed(gone) {
			losses = append(losses, k.lostLatest(g))
		}
		if gap, ok := r.gap(); ok {
			losses = append(losses, lostWhole(gap))
		}
	}
	return losses
}

// ForecastDamage says, for people, what Rebuild would give up with giveUpDamage.
func (k *Keeper) ForecastDamage(seats map[ring.ID][]Seat) (losses []string) {
	for _, g := range groupsOf(seats) {
		if g.beyondRepair(k.cfg.Ring.Gone) {
			losses = append(losses, k.lostLatest(g))
		}
	}
	return losses
}

func (k *Keeper) lostLatest(g group) string {
	if g.bestIsDamaged {
		return fmt.Sprintf("%s, with %.1f%% of the keys, goes on from the damaged copy on %s: the objects whose pointers are damaged there are lost, "+
			"and so are the writes that had not reached it", k.title(g.arc.Span), 100*g.arc.Span.Share(), k.cfg.Ring.Name(g.best))
	}
	return fmt.Sprintf("%s, with %.1f%% of the keys, goes on from the copy on %s: writes that had not reached it are lost",
		k.title(g.arc.Span), 100*g.arc.Span.Share(), k.cfg.Ring.Name(g.best))
}

func lostWhole(span ring.Span) string {
	return fmt.Sprintf("no copy is left of the pointers of %.1f%% of the keys, those that hash to %s: their objects are lost", 100*span.Share(), span)
}

// Rebuild makes every part of the ring writable again, after nodes have been
// barred, or with giveUpDamage where arcs are damaged beyond repair. It says what may
// have been lost. It is safe to run again.
func (k *Keeper) Rebuild(ctx context.Context, poll Poll, giveUpDamage bool) (losses []string, err error) {
	seen := map[string]time.Time{} // when each remedy first came up
	steady := func(what string) bool {
		if seen[what].IsZero() {
			seen[what] = time.Now()
		}
		return time.Since(seen[what]) >= steadyFor
	}
	for ; ; crew.Sleep(ctx, tick) {
		if ctx.Err() != nil {
			return losses, michord.ErrUnavailable.Errorf("some arcs are not rebuilt yet, so run this again: %w", errors.Join(err, context.Cause(ctx)))
		}
		var seats map[ring.ID][]Seat
		if seats, err = poll(ctx); err != nil {
			continue
		}
		groups := groupsOf(seats)
		if len(groups) == 0 {
			// Whoever runs this chooses the same node, which does it once.
			founder := slices.MinFunc(slices.Collect(maps.Keys(seats)), func(a, b ring.ID) int { return slices.Compare(a[:], b[:]) })
			if steady("found") {
				if err = k.askToRebuild(ctx, founder, rebuildRequest{}); err == nil {
					losses = append(losses, lostWhole(wholeRing))
				}
			}
			continue
		}
		remedies, settled := salvage(groups, k.cfg.Ring.Gone, giveUpDamage)
		if settled && len(remedies) == 0 {
			return losses, nil
		}
		for _, g := range groups {
			if !g.led {
				err = fmt.Errorf("%s has no leader, which takes a majority of %s", k.title(g.arc.Span), k.names(g.arc.voters()))
			}
		}
		for _, r := range remedies {
			if !steady(fmt.Sprint(r.group.arc.Group, r.group.arc.Revision, r.start, r.before)) {
				continue
			}
			var loss string
			if loss, err = k.apply(ctx, r); err == nil && loss != "" {
				losses = append(losses, loss)
			}
		}
	}
}

func (k *Keeper) apply(ctx context.Context, r remedy) (loss string, err error) {
	a := r.group.arc
	if r.rebuild {
		return k.lostLatest(r.group), k.askToRebuild(ctx, r.group.best, rebuildRequest{Group: a.Group, Start: r.start})
	}
	change := annex{Group: a.Group, Start: r.start, Before: r.before}
	if gap, ok := r.gap(); ok {
		loss, change.Generation = lostWhole(gap), k.generationFloor()
	}
	took, err := annexCall.do(ctx, k, a.Span.End, reshape{Revision: a.Revision, Annex: &change})
	if err == nil && !took {
		err = errRefused
	}
	return loss, err
}

func (k *Keeper) askToRebuild(ctx context.Context, node ring.ID, req rebuildRequest) error {
	_, err := rebuildCall.Do(ctx, k.cfg.Endpoint, k.address(wire.Peer{ID: node}), req)
	return err
}

func (r *replica) serveAnnex(ctx context.Context, _ ring.ID, change reshape) (bool, error) {
	o, err := r.propose(ctx, command{Reshape: &change})
	return o.Result == done, err
}

// generationFloor is above any generation that a lost member may have given
// out: an arc gives fewer than one a microsecond. It is exact as a JSON number.
func (k *Keeper) generationFloor() michord.Generation {
	return michord.Generation(max(k.cfg.Wall().UnixMicro(), 0))
}

func (k *Keeper) serveRebuild(ctx context.Context, _ ring.ID, req rebuildRequest) (none struct{}, err error) {
	if k.cfg.DB.Full() {
		return none, michord.ErrNoRoom.Errorf("the disk of %s is full: free some space there", k.cfg.Ring.Name(k.self))
	}
	floor := k.generationFloor()
	if req.Group == 0 {
		return none, k.refound(floor)
	}
	r := k.replica(req.Group)
	if r == nil {
		return none, errRefused
	}
	return within(ctx, r, func() (struct{}, error) {
		if r.leading && r.damage == sound || r.retiring {
			return none, errRefused
		}
		must(r.rebuild(req.Start, floor))
		return none, nil
	})
}

func (k *Keeper) refound(floor michord.Generation) error {
	a := firstArc(k.cfg.Ring.Peer())
	a.Generation = floor
	// No group has the id zero, so a claim to it keeps out a second call.
	if !k.claim(0, 1) {
		return errRefused
	}
	defer k.release(0)
	if len(k.all()) > 0 {
		return errRefused
	}
	s := startingAt(origin, 1, a, []shelf{freshShelf(a.Span)})
	s.Recovered = k.cfg.Ring.Rewound()
	return k.create(s, &disk.Batch{})
}

// rebuild takes all of this member's log as committed, and makes the result a
// new group of this node alone. The old group's other members find that another
// serves their arc, and retire.
func (r *replica) rebuild(start ring.ID, floor michord.Generation) error {
	if err := r.settle(); err != nil {
		return err
	}
	if r.damage != sound {
		// What is only in memory may hide a damaged row, or have one to delete.
		if err := r.save(nil); err != nil {
			return err
		}
		if err := r.discardDamagedRows(); err != nil {
			return err
		}
		r.locked(func() { r.damage = sound })
	}
	if last := r.log.last().Index; last > r.applied.Index {
		tail, err := r.log.Entries(r.applied.Index+1, last+1, noLimit)
		if err != nil {
			return err
		}
		if err := r.applyAll(tail); err != nil {
			return err
		}
	}
	r.locked(func() {
		r.gone = true
		r.abandon()
		if r.arc.Span.Surrounds(start) { // it missed a split, whose other half lives on
			r.shelves.discard(ring.Span{Start: r.arc.Span.Start, End: start})
			r.arc.Span.Start = start
		}
	})
	a := r.arc
	fresh := firstArc(r.k.cfg.Ring.Peer())
	a.Group, a.Members, a.NextNumber = fresh.Group, fresh.Members, fresh.NextNumber
	a.Version, a.Generation = a.Version+1, max(a.Generation, floor)
	heir := startingAt(origin, 1, a, r.shelves.list)
	heir.Recovered = r.k.cfg.Ring.Rewound()

	// One write ends the old member and begins the new.
	var b disk.Batch
	born := r.gather(&b)
	r.erase(&b)
	if err := r.k.create(heir, &b); err != nil {
		return err
	}
	r.locked(func() { r.shelves = shelves{} })
	r.retiring, r.children, r.unsaved = true, nil, 0
	return r.startChildren(born)
}
