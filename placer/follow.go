package placer

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// Under readers and auto, an object's copies follow its audience, one at a time.
// A move costs as much traffic as one read, so these keep them a small part of it,
// and keep copies from going back and forth.
const (
	// The object's holders are looked at again after reviewAfter reads, but no sooner
	// than gatherFor after the first of them, so that every holder has reported.
	reviewAfter, gatherFor = 12, 1500 * time.Millisecond
	// restAfterMove is the least time between two moves of one object. It doubles,
	// up to longestRest, while the copies keep moving.
	restAfterMove, longestRest = 30 * time.Second, 16 * time.Minute
	// A move must take both this share and this time off the mean read.
	minGainShare, minGain = 0.25, 5 * time.Millisecond
	// priorReads is what the ring's demand counts for beside the object's own, so
	// that a few reads do not pull every copy to one corner.
	priorReads = 8
	// ownReaders is how many of the busiest readers are candidates, beside the window.
	ownReaders = 4

	maxReviews, reviewers = 1024, 2
)

// follower is a successor's knowledge of its objects' audiences.
type follower struct {
	mu      sync.Mutex
	byKey   *simplelru.LRU[string, *following]
	reviews chan string // keys
}

type following struct {
	readers audience
	heard   time.Time // the last report
	// unseen is the reads reported since the last review, the first at unseenSince.
	unseen      float64
	unseenSince time.Time
	queued      bool

	moved time.Time
	rest  time.Duration
	// streak counts the moves since the copies last stayed put.
	streak int
}

// noteMove lets each copy move twice at the usual pace: once to its readers, and
// once more if they shift. Beyond that they are going back and forth.
func (o *following) noteMove(copies int) {
	const settled = 4 // rests
	if time.Since(o.moved) > settled*o.rest {
		o.streak = 0
	}
	if o.streak++; o.streak <= 2*copies {
		o.rest = restAfterMove
	} else {
		o.rest = min(2*o.rest, longestRest)
	}
	o.moved = time.Now()
}

func (f *follower) init() {
	f.byKey, _ = simplelru.NewLRU[string, *following](maxAudiences, nil) // it refuses only a size below one
	f.reviews = make(chan string, maxReviews)
}

func (f *follower) hear(_ ring.ID, report audienceReport) {
	f.mu.Lock()
	defer f.mu.Unlock()
	o, known := f.byKey.Get(report.Key)
	if !known {
		o = &following{readers: audience{}}
		f.byKey.Add(report.Key, o)
	}
	now := time.Now()
	o.readers.absorb(report.Readers, now.Sub(o.heard))
	if o.heard = now; o.unseen == 0 {
		o.unseenSince = now
	}
	o.unseen += report.Readers.total()
	if o.unseen < reviewAfter || o.queued || now.Sub(o.unseenSince) < gatherFor || now.Sub(o.moved) < o.rest {
		return
	}
	select {
	case f.reviews <- report.Key:
		o.queued = true
	default:
	}
}

func (p *Placer) followAll(ctx context.Context) {
	f := &p.follower
	for {
		select {
		case <-ctx.Done():
			return
		case key := <-f.reviews:
			f.mu.Lock()
			o, known := f.byKey.Peek(key)
			if !known {
				f.mu.Unlock()
				continue
			}
			readers := maps.Clone(o.readers)
			o.unseen = 0
			f.mu.Unlock()

			e, err := p.cfg.Pointers.Get(ctx, key)
			tried := err == nil && p.review(ctx, e, readers)
			f.mu.Lock()
			if o.queued = false; tried {
				o.noteMove(e.Record.Copies)
			}
			f.mu.Unlock()
		}
	}
}

// review reports whether it tried to move a copy. It leaves alone an object that
// repair may be working on, or that has a holder whose place is not known.
func (p *Placer) review(ctx context.Context, e pointers.Entry, readers audience) bool {
	holders := p.holdersOf(&e.Record)
	n := p.needFor(e, holders)
	unsettled := func(m ring.Member) bool { return !inService(m) || !m.Metrics.Coordinate.Known() }
	if !follows(e.Record.Prefer) || len(holders) != e.Record.Copies || slices.ContainsFunc(holders, unsettled) {
		return false
	}
	d, busiest := p.demandOf(readers)
	window := p.cfg.Ring.Window()
	busiest = filter(busiest, func(m ring.Member) bool { return n.possible(m) && !among(window, m.Peer.ID) })
	plan := func() (swap, bool) {
		return bestSwap(d, holders, p.rankNodes(n, filter(slices.Concat(window, busiest), n.eligible)))
	}
	if _, worthwhile := plan(); !worthwhile {
		return false
	}
	busiest = p.refresh(ctx, busiest, false) // their room and load may be long out of date
	s, worthwhile := plan()
	if worthwhile {
		if err := p.move(ctx, e, holders, s); err != nil && ctx.Err() == nil {
			p.cfg.Log.Debug("a copy could not follow its readers", "key", e.Key, "err", err)
		}
	}
	return worthwhile
}

// demandOf also returns the audience's busiest nodes.
func (p *Placer) demandOf(readers audience) (d demand, busiest []ring.Member) {
	var reads float64
	for _, id := range readers.busiest() {
		if m, known := p.cfg.Ring.Member(id); known && m.Metrics.Coordinate.Known() {
			d, reads = append(d, reader{id, m.Metrics.Coordinate, readers[id]}), reads+readers[id]
			if len(busiest) < ownReaders {
				busiest = append(busiest, m)
			}
		}
	}
	for i := range d {
		d[i].share /= reads
	}
	return d.blend(p.demand(), priorReads/(priorReads+reads)), busiest
}

// swap replaces the holder at an index.
type swap struct {
	out int
	in  candidate
}

// bestSwap never leaves the copies in fewer zones, or takes a node that the
// preference counts as overloaded.
func bestSwap(d demand, holders []ring.Member, candidates []candidate) (best swap, worthwhile bool) {
	nodes := nodesOf(holders)
	now := d.cover(nodes).mean()
	toBeat := min(now*(1-minGainShare), now-minGain.Seconds())
	others := make([]reach, len(nodes))
	for i := range nodes {
		others[i] = d.cover(slices.Delete(slices.Clone(nodes), i, i+1))
	}
	for _, c := range filter(candidates, func(c candidate) bool { return c.Tier == 0 }) {
		own := d.reachOf(c.Node)
		for i, out := range nodes {
			rest := slices.Delete(slices.Clone(nodes), i, i+1)
			if mean := others[i].meanWith(own); mean < toBeat && sharing(c.Node, rest) <= sharing(out, rest) {
				best, worthwhile, toBeat = swap{i, c}, true, mean
			}
		}
	}
	return best, worthwhile
}

// move leaves the old copy for its holder to reclaim, so refs go on working.
func (p *Placer) move(ctx context.Context, e pointers.Entry, holders []ring.Member, s swap) error {
	in := choice{candidate: s.in}
	began := p.stampNow(e.Key)
	p.recent.add(in.Node, e.Record.Size)
	if err := p.cfg.Objects.Copy(ctx, in.Node.Peer, p.order(e, holders, began.stamp)); err != nil {
		return err
	}
	moved := slices.Clone(e.Record.Holders)
	moved[s.out] = in.id()
	return p.commitMove(ctx, e, moved, []choice{in}, began)
}
