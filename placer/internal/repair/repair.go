package repair

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/objects"
	"github.com/michord/michord/placer/internal/members"
	"github.com/michord/michord/placer/internal/move"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// outcome is how the repair of one object ended, from the best to the worst.
type outcome uint8

const (
	repaired outcome = iota
	// noCandidates means that no other node could hold a copy.
	noCandidates
	// noSpace means that no node that could hold a copy has room for it.
	noSpace
	// cannotMove means that a copy has to stay on a node that is leaving, or that the where does
	// not allow.
	cannotMove
	// unreadable means that no holder can give the body.
	unreadable
	// failed means that the repair is worth trying again.
	failed

	numOutcomes
)

// repair makes an object's missing copies, and then changes the pointer to name them.
func (r *Repairer) repair(ctx context.Context, j job) outcome {
	if r.confirmLabels(ctx, j) != nil {
		return failed
	}
	// A damaged copy is a source too, since it may have the chunks that the others lack.
	sources := members.Alive(j.holders)
	if !slices.ContainsFunc(sources, func(m ring.Member) bool { return !j.lacks(m) }) {
		return unreadable
	}
	record := j.entry.Record
	var keep []ring.Member
	var stillLacking []ring.ID
	for _, m := range j.holders {
		switch status := r.statusFor(j, m); {
		case j.lacks(m) && (status != serving || !r.verify(ctx, m, j.entry, sources)):
			stillLacking = append(stillLacking, m.Peer.ID)
		case j.lacks(m): // it has just made its copy again
			keep = append(keep, m)
			r.countCopy(record.Size)
		case status <= lostBriefly:
			keep = append(keep, m)
		}
	}
	j.lacking = stillLacking

	avoidZone := ""
	if len(keep) == record.Copies && r.canSpread(record, keep) {
		keep, avoidZone = keep[:len(keep)-1], keep[0].Metrics.Profile.Zone
	}
	mv := r.cfg.Mover.Begin(j.entry, sources)
	result := r.addCopies(ctx, mv, j.entry, keep, sources, avoidZone)
	holders, result := r.finalHolders(ctx, j, keep, mv.Added(), sources, result)
	if len(mv.Added()) == 0 && len(holders) == len(record.Holders) {
		return result
	}
	if err := mv.Commit(ctx, holders); err != nil {
		return failed // if the key has changed, the next scan finds nothing to do
	}
	return result
}

// confirmLabels asks each holder that seems misplaced for its labels, and updates j.holders. No
// copy is to be moved on an old report.
func (r *Repairer) confirmLabels(ctx context.Context, j job) (err error) {
	for i, m := range j.holders {
		if err == nil && r.cfg.Selector.Misplaced(j.entry.Record, m) {
			ctx, cancel := context.WithTimeout(ctx, move.HolderTimeout)
			j.holders[i], err = r.cfg.Ring.Probe(ctx, m.Peer)
			cancel()
		}
	}
	return err
}

// verify reports whether a holder has an undamaged copy, after it has replaced it if need be.
func (r *Repairer) verify(ctx context.Context, holder ring.Member, e pointers.Entry, sources []ring.Member) bool {
	return r.cfg.Mover.Verify(ctx, holder.Peer, e, sources) == nil
}

// addCopies has copies made until there are enough together with those to keep. They go where the
// publisher would have put them, and not into avoidZone if that is set.
func (r *Repairer) addCopies(ctx context.Context, mv *move.Move, e pointers.Entry, keep, sources []ring.Member, avoidZone string) outcome {
	missing := e.Record.Copies - len(keep)
	if missing <= 0 {
		return repaired
	}
	next, err := r.cfg.Selector.Replacements(ctx, e, keep, sources, avoidZone)
	switch {
	case isNoSpace(err):
		return noSpace
	case err != nil:
		return failed
	}
	result, began := noCandidates, time.Now()
	for len(mv.Added()) < missing {
		n, ok := next(append(mv.Added(), members.Nodes(keep)...))
		if !ok {
			return result
		}
		if time.Since(began) > move.StampRefreshInterval {
			mv.RefreshStamps(ctx)
		}
		r.cfg.Selector.NotePick(n, e.Record.Size)
		switch err := mv.CopyTo(ctx, n); {
		case err == nil:
			r.countCopy(e.Record.Size)
		case errors.Is(err, objects.ErrNoSource):
			return failed
		case isNoSpace(err):
			result = max(result, noSpace)
		default:
			result = failed
		}
	}
	return repaired
}

func isNoSpace(err error) bool {
	return errors.Is(err, michord.ErrNoRoom) || errors.Is(err, michord.ErrTooLarge)
}

// finalHolders decides which holders the pointer is to name, given the outcome of addCopies.
//
// A holder that could not be replaced stays, unless it lacks its copy, or is leaving a ring that
// has no other node for one. Even then it is removed only once another holder has shown an
// undamaged copy, since a holder that is removed reclaims whatever it has.
func (r *Repairer) finalHolders(ctx context.Context, j job, keep []ring.Member, added []ring.Node, sources []ring.Member, copied outcome) ([]ring.ID, outcome) {
	holders, result := members.IDs(keep), copied
	for _, n := range added {
		holders = append(holders, n.Peer.ID)
	}
	inService := members.Filter(keep, members.InService)
	anotherHasCopy := sync.OnceValue(func() bool {
		return len(added) > 0 || slices.ContainsFunc(inService, func(m ring.Member) bool { return r.verify(ctx, m, j.entry, sources) })
	})
	for _, m := range j.holders {
		status := r.statusFor(j, m)
		removable := j.lacks(m) || status == leaving && copied == noCandidates
		if len(holders) >= j.entry.Record.Copies || slices.Contains(holders, m.Peer.ID) || status == gone || removable && anotherHasCopy() {
			continue
		}
		holders = append(holders, m.Peer.ID)
		switch {
		case j.lacks(m) || removable && len(inService) > 0:
			result = failed
		case status == leaving:
			result = max(result, cannotMove)
		}
	}
	return holders, result
}
