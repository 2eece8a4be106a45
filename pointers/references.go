package pointers

import (
	"context"
	"slices"
	"time"

	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/ring"
)

// A holder deletes a body only when the key's arc answers Unreferenced. That answer is safe
// because:
//
//   - It comes from a linearizable read, so it reflects every committed write.
//   - It is given only if no write in flight can still name the holder. See
//     state.Machine.CheckReference.
//   - From feature level 2 on, a second voter must reach it from its own rows, where the
//     arc has one. So damage on one node cannot destroy a body.
const referencesCall = arcCall[referencesRequest, []ReferenceState]("pointers.judge")

// maxReferences bounds the references in one call.
const maxReferences = 512

type referencesRequest struct {
	Holder     ring.ID     `cbor:"1,keyasint"`
	References []Reference `cbor:"2,keyasint"`
}

var confirmCall = wire.Call[confirmRequest, []ReferenceState]{Name: "pointers.confirm"}

// confirmRequest asks a member for its own answers, once it has applied as much as the leader
// had. It may have applied more, which does no harm, since Unreferenced stays true once it is
// true.
type confirmRequest struct {
	Group   state.GroupID     `cbor:"1,keyasint"`
	Applied uint64            `cbor:"2,keyasint"`
	Request referencesRequest `cbor:"3,keyasint"`
}

// CheckReferences asks the arcs whether their pointers name this node as a holder of some
// bodies. It answers in the order of refs, with Undecided where an arc could not be asked.
func (rt *Router) CheckReferences(ctx context.Context, refs []Reference) []ReferenceState {
	states := make([]ReferenceState, len(refs))
	ids := make([]ring.ID, len(refs))
	// Keys that have the same successor are nearly always in the same arc.
	batches := map[ring.ID][]int{}
	for i, c := range refs {
		ids[i] = ring.KeyID(c.Key)
		for m := range rt.cfg.Ring.Clockwise(ids[i]) {
			batches[m.Peer.ID] = append(batches[m.Peer.ID], i)
			break
		}
	}
	for _, batch := range batches {
		for len(batch) > 0 {
			asked := batch[:min(len(batch), maxReferences)]
			req := referencesRequest{Holder: rt.self}
			for _, i := range asked {
				req.References = append(req.References, refs[i])
			}
			answers, err := referencesCall.do(ctx, rt, ids[asked[0]], req)
			if err != nil || len(answers) != len(asked) || answers[0] == state.WrongArc {
				break
			}
			batch = slices.Clone(batch[len(asked):])
			for j, i := range asked {
				if answers[j] == state.WrongArc {
					batch = append(batch, i)
				} else {
					states[i] = answers[j]
				}
			}
		}
	}
	return states
}

func (r *replica) serveReferences(ctx context.Context, id ring.ID, req referencesRequest) ([]ReferenceState, error) {
	var states []ReferenceState
	var judged state.Arc
	var applied uint64
	// fence is a horizon that would decide more references, or zero.
	var fence int64
	look := func(now int64) (_ []string, err error) {
		if states, err = r.checkReferences(req); err != nil {
			return nil, err
		}
		judged, applied = r.machine.Arc, r.applied.Index
		// The horizon moves only with the log, which may be idle, so a reference whose stamp is
		// old enough needs an entry to move it. A stamp so far ahead that the arc would refuse
		// it is not waited for either. The horizon is moved past it, and the arc's clock keeps
		// that offset.
		wall := time.Unix(0, now)
		horizon, limit := r.role.horizonAt(wall), r.role.clock(r.machine.Arc, wall)+int64(maxAhead)
		for i, c := range req.References {
			if (states[i] == Undecided || states[i] == MovedAway) && c.Stamp > r.machine.Arc.Horizon && (c.Stamp <= horizon || c.Stamp > limit) {
				fence = max(fence, c.Stamp)
			}
		}
		return nil, nil
	}
	err := r.readLinearizable(ctx, id, look)
	if err == nil && fence != 0 {
		if _, err = r.propose(ctx, state.Command{Horizon: fence}); err == nil {
			err = r.readLinearizable(ctx, id, look)
		}
	}
	if err != nil {
		return nil, err
	}
	if judged.Level >= levelChecks && !judged.SoleVoter(r.number) {
		r.confirmUnreferenced(ctx, judged, applied, req, states)
	}
	return states, nil
}

// checkReferences answers from this replica's rows, with Undecided where a row is damaged. The
// caller holds r.mu.
func (r *replica) checkReferences(req referencesRequest) (states []ReferenceState, err error) {
	states = make([]ReferenceState, len(req.References))
	for i, c := range req.References {
		if states[i], err = r.machine.CheckReference(req.Holder, c); err != nil && !r.reportDamage(err) {
			return nil, err
		}
	}
	return states, nil
}

// confirmUnreferenced changes to Undecided each Unreferenced and MovedAway with which a second
// voter does not agree. A deleted copy is gone for good, so no single replica's rows may
// decide it.
func (r *replica) confirmUnreferenced(ctx context.Context, a state.Arc, applied uint64, req referencesRequest, states []ReferenceState) {
	var doubted []int
	own := slices.Clone(states)
	question := confirmRequest{Group: a.Group, Applied: applied, Request: referencesRequest{Holder: req.Holder}}
	for i, result := range states {
		if result == Unreferenced || result == MovedAway {
			doubted, states[i] = append(doubted, i), Undecided
			question.Request.References = append(question.Request.References, req.References[i])
		}
	}
	for _, m := range a.Voters() {
		if len(doubted) == 0 || m.Number == r.number || r.host.nodes.lost(m.Peer.ID) {
			continue
		}
		brief, cancel := context.WithTimeout(ctx, retryInterval)
		theirs, err := confirmCall.Do(brief, r.host.cfg.Endpoint, r.host.nodes.address(m.Peer), question)
		cancel()
		if err != nil || len(theirs) != len(doubted) {
			continue
		}
		for j, i := range doubted {
			if theirs[j] == Unreferenced || theirs[j] == own[i] {
				states[i] = own[i]
			}
		}
		return
	}
}

func (h *Host) serveConfirm(ctx context.Context, _ ring.ID, req confirmRequest) (states []ReferenceState, err error) {
	err = h.onceApplied(ctx, req.Group, req.Applied, func(r *replica) (err error) {
		states, err = r.checkReferences(req.Request)
		return err
	})
	return states, err
}
