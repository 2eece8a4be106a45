package placer

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/objects"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// fate is how a job ended.
type fate uint8

const (
	repaired fate = iota
	// wanting means that no other node could hold a copy, and cramped that none
	// that could has room.
	wanting
	cramped
	// stranded means that a copy cannot get off a node that is leaving, or
	// is misplaced.
	stranded
	// unreadable means that no holder can give the body.
	unreadable
	failed

	fates
)

// repair makes the missing copies, and then changes the pointer to name them.
func (p *Placer) repair(ctx context.Context, j job) fate {
	if p.confirmLabels(ctx, j) != nil {
		return failed
	}
	// A damaged copy is a source too: it may have the chunks that the others lack.
	sources := answering(j.holders)
	if !slices.ContainsFunc(sources, func(m ring.Member) bool { return !j.lacks(m) }) {
		return unreadable
	}
	var keeping []ring.Member
	var lacking []ring.ID
	for _, m := range j.holders {
		switch h := p.worth(j, m); {
		case j.lacks(m) && (h != serving || !p.vouches(ctx, m, j.entry, sources)):
			lacking = append(lacking, m.Peer.ID)
		case j.lacks(m): // it has made its copy again
			keeping = append(keeping, m)
			p.survey.countCopy(j.entry.Record.Size)
		case h <= absent:
			keeping = append(keeping, m)
		}
	}
	j.lacking = lacking

	r, avoid := j.entry.Record, ""
	if len(keeping) == r.Copies && p.huddled(r, keeping) {
		keeping, avoid = keeping[:len(keeping)-1], keeping[0].Metrics.Profile.Zone
	}
	began := p.stampNow(j.entry.Key)
	added, result := p.replenish(ctx, p.order(j.entry, sources, began.stamp), j.entry, keeping, sources, avoid)
	holders, result := p.settle(ctx, j, keeping, added, sources, result)
	if len(added) == 0 && len(holders) == len(r.Holders) {
		return result
	}
	if err := p.commitMove(ctx, j.entry, holders, added, began); err != nil {
		return failed // if the key has changed, the next survey finds nothing to do
	}
	return result
}

// confirmLabels asks each holder that seems misplaced, since no copy is to be
// moved on an old report.
func (p *Placer) confirmLabels(ctx context.Context, j job) (err error) {
	for i, m := range j.holders {
		if err == nil && j.misplaced(m) {
			ctx, cancel := context.WithTimeout(ctx, holdPatience)
			j.holders[i], err = p.cfg.Ring.Probe(ctx, m.Peer)
			cancel()
		}
	}
	return err
}

// vouches has a holder read its copy through, and replace it if it is not sound.
// The pointer names that holder already, so it needs no stamp.
func (p *Placer) vouches(ctx context.Context, holder ring.Member, e pointers.Entry, sources []ring.Member) bool {
	return p.cfg.Objects.Copy(ctx, holder.Peer, p.order(e, sources, 0)) == nil
}

// settle decides whom the pointer is to name. A holder that could not be replaced
// stays, unless it has no sound copy, or is leaving a ring that has nowhere else
// for one. Even then it goes only once another has shown a sound copy.
func (p *Placer) settle(ctx context.Context, j job, keeping []ring.Member, added []choice, sources []ring.Member, replenished fate) (holders []ring.ID, result fate) {
	holders, result = append(memberIDs(keeping), ids(added)...), replenished
	witnesses := filter(keeping, inService)
	safe := sync.OnceValue(func() bool {
		return len(added) > 0 || slices.ContainsFunc(witnesses, func(m ring.Member) bool { return p.vouches(ctx, m, j.entry, sources) })
	})
	for _, m := range j.holders {
		h := p.worth(j, m)
		dispensable := j.lacks(m) || h == leaving && replenished == wanting
		if len(holders) >= j.entry.Record.Copies || slices.Contains(holders, m.Peer.ID) || h == gone || dispensable && safe() {
			continue
		}
		switch holders = append(holders, m.Peer.ID); {
		case j.lacks(m) || dispensable && len(witnesses) > 0:
			result = failed
		case h == leaving:
			result = max(result, stranded)
		}
	}
	return holders, result
}

// replenish adds copies to those on keeping, where the publisher would have, and
// not in the zone to avoid if there is one.
func (p *Placer) replenish(ctx context.Context, order objects.CopyRequest, e pointers.Entry, keeping, sources []ring.Member, avoid string) (added []choice, result fate) {
	missing := e.Record.Copies - len(keeping)
	if missing <= 0 {
		return nil, repaired
	}
	n := p.needFor(e, keeping)
	candidates, err := p.rankAsOrigin(ctx, e, n, sources)
	switch {
	case errors.Is(err, errNobodyElse):
		return nil, wanting
	case errors.Is(err, michord.ErrNoRoom) || errors.Is(err, michord.ErrTooLarge):
		return nil, cramped
	case err != nil:
		return nil, failed
	}
	if avoid != "" {
		candidates = filter(candidates, func(c candidate) bool { return c.zone() != avoid })
	}
	// A copy that is reclaimed all the same fails the restamp before the move.
	keepAdded := func() { p.restampAll(ctx, added, e.Record.Body, p.cfg.Pointers.Stamp(e.Key)) }
	result = wanting
	for k, began := p.pickerFor(n, candidates), time.Now(); len(added) < missing; {
		c, ok := k.next(append(chosenNodes(added), nodesOf(keeping)...))
		if !ok {
			return added, result
		}
		if time.Since(began) > restampEvery {
			keepAdded()
		}
		p.recent.add(c.Node, e.Record.Size)
		switch err := p.copyKeeping(ctx, c, order, keepAdded); {
		case err == nil:
			added = append(added, c)
			p.survey.countCopy(e.Record.Size)
		case errors.Is(err, objects.ErrNoSource):
			return added, failed
		case errors.Is(err, michord.ErrNoRoom) || errors.Is(err, michord.ErrTooLarge):
			result = max(result, cramped)
		default:
			result = failed
		}
	}
	return added, repaired
}

func (p *Placer) order(e pointers.Entry, from []ring.Member, stamp int64) objects.CopyRequest {
	r := e.Record
	return objects.CopyRequest{
		Header:  objects.Header{ID: r.Body, Key: e.Key, Size: r.Size, SHA256: r.SHA256, ContentType: r.ContentType, Stamp: stamp, Published: true, TrackReads: follows(r.Prefer)},
		TTL:     r.TTL(p.cfg.Wall()),
		Sources: p.sources(from, reading{byLoad: true}),
	}
}
