package placer

import (
	"context"
	"math"
	"slices"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/placer/internal/members"
	"github.com/michord/michord/placer/internal/move"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// An explain call asks a node how it ranks an object's holders and the other candidates.
var explainCall = wire.Call[pointers.Entry, []michord.Ranked]{Name: "placer.explain"}

// explain ranks an object's holders among the other candidates, and names the node that did so.
// That is the node that repair would ask, if it answers, and otherwise this one.
func (s *selector) explain(ctx context.Context, e pointers.Entry) (rankedBy string, ranked []michord.Ranked) {
	if ranker, found := s.rankerFor(ctx, e.Record, s.placementOf(e, nil).prefer); found {
		ctx, cancel := context.WithTimeout(ctx, move.HolderTimeout)
		defer cancel()
		if theirs, err := explainCall.Do(ctx, s.endpoint, ranker.Peer, e); err == nil && len(theirs) > 0 {
			return ranker.Name, theirs
		}
	}
	return s.ring.Name(s.self), s.explainLocally(ctx, e)
}

func (s *selector) serveExplain(ctx context.Context, _ ring.ID, e pointers.Entry) ([]michord.Ranked, error) {
	return s.explainLocally(ctx, e), nil
}

func (s *selector) explainLocally(ctx context.Context, e pointers.Entry) []michord.Ranked {
	pl := s.orAuto(s.placementOf(e, nil))
	nodes := members.Refresh(ctx, s.ring, members.Locate(ctx, s.ring, e.Record.Holders), false)
	others, _ := s.candidates(ctx, pl) // if no node could take another copy, the holders are all there is to show
	for _, c := range others {
		if m, known := s.ring.Member(c.id()); known && !c.Fallback && !members.Contains(nodes, c.id()) {
			nodes = append(nodes, m)
		}
	}
	return describeRanking(s.rankNodes(pl, nodes), pl.prefer, s.viewpoint(pl), e.Record.Holders)
}

// describeRanking returns ranked candidates as users see them, with their costs scaled to scores.
func describeRanking(ranked []candidate, prefer preference, from viewpoint, holders []ring.ID) []michord.Ranked {
	hasCost := func(c candidate) bool {
		return slices.ContainsFunc(prefer.terms, func(t term) bool {
			_, known := t.cost(c, from)
			return known
		})
	}
	low, high := math.Inf(1), math.Inf(-1)
	for _, c := range filter(ranked, hasCost) {
		low, high = min(low, c.Cost), max(high, c.Cost)
	}
	list := make([]michord.Ranked, len(ranked))
	for i, c := range ranked {
		m := c.Node.Metrics
		list[i] = michord.Ranked{
			Name: c.Node.Name, Zone: c.zone(), Holder: slices.Contains(holders, c.id()), Reason: prefer.describe(c, from),
			ReaderRTTMillis: 1000 * m.ReaderRTT.Seconds(), Load: c.load(), Uptime: m.Uptime, Objects: m.Usage.Objects, Free: m.Usage.Free,
		}
		if c.RTT >= 0 {
			list[i].RTTMillis = new(1000 * c.RTT.Seconds())
		}
		switch {
		case hasCost(c) && high > low:
			list[i].Score = new((high - c.Cost) / (high - low))
		case hasCost(c):
			list[i].Score = new(1.0)
		}
	}
	return list
}
