package placer

import (
	"context"
	"math"
	"slices"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

var explainCall = wire.Call[pointers.Entry, []michord.Ranked]{Name: "placer.explain"}

// Explain ranks from the node that repair would ask, if that answers, and otherwise
// from this one.
func (p *Placer) Explain(ctx context.Context, key string, opts michord.StatOptions) (michord.Explanation, error) {
	e, err := p.resolve(ctx, key, opts.Stale)
	if err != nil {
		return michord.Explanation{}, err
	}
	x := michord.Explanation{Pointer: p.describe(e), RankedBy: p.cfg.Ring.Name(p.self), Candidates: []michord.Ranked{}}
	if e.Record.Inline() {
		return x, nil
	}
	x.Warning = p.warningFor(ctx, e.Record)
	if ranker, found := p.rankerFor(ctx, e.Record, p.needFor(e, nil).prefer); found {
		ctx, cancel := context.WithTimeout(ctx, holdPatience)
		defer cancel()
		if theirs, err := explainCall.Do(ctx, p.cfg.Endpoint, ranker.Peer, e); err == nil && len(theirs) > 0 {
			x.RankedBy, x.Candidates = ranker.Name, theirs
			return x, nil
		}
	}
	x.Candidates = p.explain(ctx, e)
	return x, nil
}

func (p *Placer) serveExplain(ctx context.Context, _ ring.ID, e pointers.Entry) ([]michord.Ranked, error) {
	return p.explain(ctx, e), nil
}

func (p *Placer) explain(ctx context.Context, e pointers.Entry) []michord.Ranked {
	n := p.withoutScorers(p.needFor(e, nil))
	nodes := p.refresh(ctx, p.locate(ctx, e.Record.Holders), false)
	others, _ := p.ranked(ctx, n) // where no node could take another copy, the holders are all there is to show
	for _, c := range others {
		if m, known := p.cfg.Ring.Member(c.id()); known && !c.Reserve && !among(nodes, c.id()) {
			nodes = append(nodes, m)
		}
	}
	candidates, from := p.rankNodes(n, nodes), p.viewpoint(n)
	scored := func(c candidate) bool {
		return slices.ContainsFunc(n.prefer.terms, func(t term) bool { _, known := t.cost(c, from); return known })
	}
	low, high := math.Inf(1), math.Inf(-1)
	for _, c := range filter(candidates, scored) {
		low, high = min(low, c.Cost), max(high, c.Cost)
	}
	list := make([]michord.Ranked, len(candidates))
	for i, c := range candidates {
		m := c.Node.Metrics
		list[i] = michord.Ranked{
			Name: c.Node.Name, Zone: c.zone(), Holder: slices.Contains(e.Record.Holders, c.id()), Reason: n.prefer.describe(c, from),
			ReaderRTTMillis: 1000 * m.ReaderRTT.Seconds(), Load: m.Load(), Uptime: m.Uptime, Objects: m.Usage.Objects, Free: m.Usage.Free,
		}
		if c.RTT >= 0 {
			list[i].RTTMillis = new(1000 * c.RTT.Seconds())
		}
		switch {
		case scored(c) && high > low:
			list[i].Score = new((high - c.Cost) / (high - low))
		case scored(c):
			list[i].Score = new(1.0)
		}
	}
	return list
}
