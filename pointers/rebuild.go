package pointers

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/pointers/internal/plan"
	"github.com/michord/michord/pointers/internal/raftlog"
	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/pointers/internal/subscription"
	"github.com/michord/michord/ring"
)

// Rebuilding is the only thing that is done without a quorum. It needs an operator's assurance
// that the missing nodes will never return, because their acknowledged writes may be lost.
var rebuildCall = wire.Call[rebuildRequest, struct{}]{Name: "pointers.rebuild"}

const relinkCall = arcCall[state.ArcChange, bool]("pointers.annex")

// stableFor is how long a gap between arcs must last before it is believed. The nodes are not
// polled at one instant, so a poll may miss one half of a split. It also outlasts the read
// leases that a lost leader gave.
const stableFor = subscription.LeaseWait

type rebuildRequest struct {
	// Group is zero where no member of any arc is left.
	Group state.GroupID `cbor:"1,keyasint,omitempty"`
	// Start is the furthest back that the new arc may reach.
	Start ring.ID `cbor:"2,keyasint"`
}

// Admin judges and rebuilds the arcs of the whole ring, from what every node reports of its
// replicas. The commands status and forget use it.
//
// It is plumbing for package node, and cannot be built outside this module.
type Admin struct {
	cfg    Config
	nodes  ringView
	router *Router
}

// Poll returns the replicas of every node that has not been forgotten. It fails if a node does
// not answer, since that node may have the best copy of an arc. It is plumbing for package
// node.
type Poll func(context.Context) (map[ring.ID][]ReplicaStatus, error)

// Forecast describes what Rebuild would risk if some nodes were gone. If it returns nothing,
// the arcs will replace those nodes by themselves.
func (ad *Admin) Forecast(replicas map[ring.ID][]ReplicaStatus, gone func(ring.ID) bool) (losses []string) {
	groups := plan.Summarize(replicas)
	if len(groups) == 0 {
		return []string{describeLostSpan(state.WholeRing)}
	}
	for i, g := range groups {
		r := plan.Remedy{Summary: g, Start: groups[(i+len(groups)-1)%len(groups)].Arc.Span.End}
		if g.LostQuorum(gone) {
			losses = append(losses, ad.describeRebuild(g))
		}
		if gap, ok := r.Gap(); ok {
			losses = append(losses, describeLostSpan(gap))
		}
	}
	return losses
}

// ForecastDamage describes what Rebuild would give up with giveUpDamage.
func (ad *Admin) ForecastDamage(replicas map[ring.ID][]ReplicaStatus) (losses []string) {
	for _, g := range plan.Summarize(replicas) {
		if g.BeyondRepair(ad.cfg.Ring.Gone) {
			losses = append(losses, ad.describeRebuild(g))
		}
	}
	return losses
}

func (ad *Admin) describeRebuild(g plan.ArcSummary) string {
	if g.BestIsDamaged {
		return fmt.Sprintf("%s, with %.1f%% of the keys, goes on from the damaged copy on %s: the objects whose pointers are damaged there are lost, "+
			"and so are the writes that had not reached it", ad.nodes.arcName(g.Arc.Span), 100*g.Arc.Span.Share(), ad.cfg.Ring.Name(g.Best))
	}
	return fmt.Sprintf("%s, with %.1f%% of the keys, goes on from the copy on %s: writes that had not reached it are lost",
		ad.nodes.arcName(g.Arc.Span), 100*g.Arc.Span.Share(), ad.cfg.Ring.Name(g.Best))
}

func describeLostSpan(span ring.Span) string {
	return fmt.Sprintf("no copy is left of the pointers of %.1f%% of the keys, those that hash to %s: their objects are lost", 100*span.Share(), span)
}

// Rebuild makes every part of the ring writable again after nodes have been forgotten. With
// giveUpDamage it also rebuilds the arcs that are damaged beyond repair. It describes what may
// have been lost, and is safe to run again.
func (ad *Admin) Rebuild(ctx context.Context, poll Poll, giveUpDamage bool) (losses []string, err error) {
	seen := map[string]time.Time{} // This is when each remedy first came up.
	steady := func(what string) bool {
		if seen[what].IsZero() {
			seen[what] = time.Now()
		}
		return time.Since(seen[what]) >= stableFor
	}
	for ; ; tasks.Sleep(ctx, tick) {
		if ctx.Err() != nil {
			return losses, michord.ErrUnavailable.Errorf("some arcs are not rebuilt yet, so run this again: %w", errors.Join(err, context.Cause(ctx)))
		}
		var replicas map[ring.ID][]ReplicaStatus
		if replicas, err = poll(ctx); err != nil {
			continue
		}
		groups := plan.Summarize(replicas)
		if len(groups) == 0 {
			// Whoever runs this chooses the same node, which does it once.
			founder := slices.MinFunc(slices.Collect(maps.Keys(replicas)), func(a, b ring.ID) int { return slices.Compare(a[:], b[:]) })
			if steady("found") {
				if err = ad.askToRebuild(ctx, founder, rebuildRequest{}); err == nil {
					losses = append(losses, describeLostSpan(state.WholeRing))
				}
			}
			continue
		}
		remedies, settled := plan.Remedies(groups, ad.cfg.Ring.Gone, giveUpDamage)
		if settled && len(remedies) == 0 {
			return losses, nil
		}
		for _, g := range groups {
			if !g.Led {
				err = fmt.Errorf("%s has no leader, which takes a majority of %s", ad.nodes.arcName(g.Arc.Span), ad.nodes.names(g.Arc.Voters()))
			}
		}
		for _, r := range remedies {
			if !steady(fmt.Sprint(r.Summary.Arc.Group, r.Summary.Arc.Revision, r.Start, r.Previous)) {
				continue
			}
			var loss string
			if loss, err = ad.applyRemedy(ctx, r); err == nil && loss != "" {
				losses = append(losses, loss)
			}
		}
	}
}

func (ad *Admin) applyRemedy(ctx context.Context, r plan.Remedy) (loss string, err error) {
	a := r.Summary.Arc
	if r.Rebuild {
		return ad.describeRebuild(r.Summary), ad.askToRebuild(ctx, r.Summary.Best, rebuildRequest{Group: a.Group, Start: r.Start})
	}
	change := state.Relink{Group: a.Group, Start: r.Start, Previous: r.Previous}
	if gap, ok := r.Gap(); ok {
		loss, change.Generation = describeLostSpan(gap), ad.cfg.generationFloor()
		if a.Level >= levelLeases {
			change.Changed = ad.cfg.positionFloor()
		}
	}
	took, err := relinkCall.do(ctx, ad.router, a.Span.End, state.ArcChange{Revision: a.Revision, Relink: &change})
	if err == nil && !took {
		err = errArcsChanged
	}
	return loss, err
}

func (ad *Admin) askToRebuild(ctx context.Context, node ring.ID, req rebuildRequest) error {
	_, err := rebuildCall.Do(ctx, ad.cfg.Endpoint, ad.nodes.address(wire.Peer{ID: node}), req)
	return err
}

func (r *replica) serveRelink(ctx context.Context, _ ring.ID, change state.ArcChange) (bool, error) {
	o, err := r.propose(ctx, state.Command{ArcChange: &change})
	return o.Result == state.ResultOK, err
}

// generationFloor returns a generation above any that a lost member may have given out, since
// an arc gives out fewer than one a microsecond. It is small enough to be exact as a JSON
// number.
func (cfg *Config) generationFloor() michord.Generation {
	return michord.Generation(max(cfg.Wall().UnixMicro(), 0))
}

// positionFloor returns a position beyond any that a lost member may have given to a watch.
// Positions follow the horizon, so that holds unless its clock was more than stampWindow ahead.
func (cfg *Config) positionFloor() int64 { return cfg.Wall().UnixNano() }

// resetWatches advances the change clock of an arc that may have lost writes, so that every watch
// of its keys is reset. The arc must have no other member yet.
func (cfg *Config) resetWatches(a *state.Arc) {
	if max(a.Level, cfg.Ring.Level()) >= levelLeases {
		a.Level, a.Changed = max(a.Level, levelLeases), max(a.Changed+1, a.Horizon, cfg.positionFloor())
	}
}

func (h *Host) serveRebuild(ctx context.Context, _ ring.ID, req rebuildRequest) (none struct{}, err error) {
	if h.cfg.DB.Full() {
		return none, michord.ErrNoRoom.Errorf("the disk of %s is full: free some space there", h.cfg.Ring.Name(h.self))
	}
	floor := h.cfg.generationFloor()
	if req.Group == 0 {
		return none, h.createEmptyRing(floor)
	}
	r := h.replicas.get(req.Group)
	if r == nil {
		return none, errArcsChanged
	}
	return callOnLoop(ctx, r, func() (struct{}, error) {
		if r.role.leading && r.health.damage == raftlog.Undamaged || r.removed {
			return none, errArcsChanged
		}
		must(r.rebuild(req.Start, floor))
		return none, nil
	})
}

// createEmptyRing creates one empty arc for the whole ring, when no replica of any arc is
// left.
func (h *Host) createEmptyRing(floor michord.Generation) error {
	a := state.FirstArc(h.cfg.Ring.Peer())
	a.Generation = floor
	h.cfg.resetWatches(&a)
	// No group has the id zero, so reserving it keeps out a second call.
	if !h.replicas.reserve(0, 1) {
		return errArcsChanged
	}
	defer h.replicas.release(0)
	if len(h.replicas.all()) > 0 {
		return errArcsChanged
	}
	s := raftlog.NewSaved(raftlog.InitialPosition, 1, a, []state.Segment{state.NewSegment(a.Span)})
	s.Recovered = h.cfg.Ring.Rewound()
	return h.create(s, &disk.Batch{})
}

// rebuild treats this replica's whole log as committed, and makes the result a new group whose
// only member is this node. The old group's other replicas find that another group serves
// their span, and destroy themselves.
func (r *replica) rebuild(start ring.ID, floor michord.Generation) error {
	if err := r.processReady(); err != nil {
		return err
	}
	if r.health.damage != raftlog.Undamaged {
		// What is only in memory may hide a damaged row, or have one to delete.
		if err := r.save(nil); err != nil {
			return err
		}
		if err := r.discardDamagedRows(); err != nil {
			return err
		}
		r.locked(func() { r.health.damage = raftlog.Undamaged })
	}
	if last := r.log.Last().Index; last > r.applied.Index {
		tail, err := r.log.Entries(r.applied.Index+1, last+1, raftlog.NoLimit)
		if err != nil {
			return err
		}
		if err := r.applyAll(tail); err != nil {
			return err
		}
	}
	r.locked(func() {
		r.role.unavailable = true
		r.machine.AbortIncoming()
		if r.machine.Arc.Span.Surrounds(start) { // It missed a split, whose other half lives on.
			r.machine.Rows.Discard(ring.Span{Start: r.machine.Arc.Span.Start, End: start})
			r.machine.Arc.Span.Start = start
		}
	})
	a := r.machine.Arc
	fresh := state.FirstArc(r.host.cfg.Ring.Peer())
	a.Group, a.Members, a.NextNumber = fresh.Group, fresh.Members, fresh.NextNumber
	a.Version, a.Generation = a.Version+1, max(a.Generation, floor)
	r.host.cfg.resetWatches(&a)
	target := raftlog.NewSaved(raftlog.InitialPosition, 1, a, r.machine.Rows.Segments)
	target.Recovered = r.host.cfg.Ring.Rewound()

	// One write ends the old member and begins the new.
	var b disk.Batch
	children := r.addChanges(&b)
	r.erase(&b)
	if err := r.host.create(target, &b); err != nil {
		return err
	}
	r.locked(func() { r.machine.Rows = state.RowStore{} })
	r.removed, r.machine.Children, r.unsavedTicks = true, nil, 0
	return r.startChildren(children)
}
