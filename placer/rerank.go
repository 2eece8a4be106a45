package placer

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/placer/internal/members"
	"github.com/michord/michord/placer/internal/migrate"
	"github.com/michord/michord/placer/internal/move"
	"github.com/michord/michord/placer/internal/repair"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// This file ranks new holders for an object that is already published. With it the selector
// implements repair.Selector and migrate.Selector.

// A rank call asks a node how it ranks the candidates, for a preference that is relative to it.
var rankCall = wire.Call[rankRequest, []candidate]{Name: "placer.rank"}

type rankRequest struct {
	Entry pointers.Entry `cbor:"1,keyasint"`
	// Holders are those that count as copies.
	Holders []ring.ID `cbor:"2,keyasint,omitempty"`
}

// matchNothing is a where that no node satisfies, since a node has only one name.
var matchNothing = where{{label: "name"}, {label: "name", values: "-"}}

// placementOf returns the placement of a published object that keeps these holders. Its pointer
// may have been written by a later version. A preference that this one cannot parse is taken as
// auto, and such a where matches no node.
func (s *selector) placementOf(e pointers.Entry, holders []ring.Member) placement {
	r := e.Record
	pl := placement{key: e.Key, copies: r.Copies, size: r.Size, ttl: r.TTL(s.wall()), holders: holders}
	var err error
	if pl.prefer, err = parsePreference(r.Prefer); err != nil {
		pl.prefer = autoPreference
	}
	if pl.where, err = parseWhere(r.Where); err != nil {
		pl.where = matchNothing
	}
	return pl
}

// orAuto falls back to auto if the preference names a scorer that this node lacks.
func (s *selector) orAuto(pl placement) placement {
	if slices.ContainsFunc(pl.prefer.scorers(), func(name string) bool { return s.scorers[name] == nil }) {
		pl.prefer = autoPreference
	}
	return pl
}

// Misplaced reports whether a holder is alive and has labels that the record's where does not
// allow, as it may after a restart. A where that this version cannot parse moves nothing.
func (s *selector) Misplaced(r pointers.Record, holder ring.Member) bool {
	w, err := parseWhere(r.Where)
	return err == nil && !holder.Lost && !w.matches(holder)
}

// Possible implements migrate.Selector.
func (s *selector) Possible(e pointers.Entry, holders []ring.Member) func(ring.Member) bool {
	return s.placementOf(e, holders).possible
}

// Eligible implements repair.Selector.
func (s *selector) Eligible(e pointers.Entry, holders []ring.Member) func(ring.Member) bool {
	return s.placementOf(e, holders).eligible
}

// NotePick implements repair.Selector and migrate.Selector.
func (s *selector) NotePick(n ring.Node, size int64) { s.recent.add(n, size) }

// RankEligible implements migrate.Selector.
func (s *selector) RankEligible(e pointers.Entry, holders, nodes []ring.Member) (ranked []migrate.Candidate) {
	pl := s.placementOf(e, holders)
	for _, c := range s.rankNodes(pl, filter(nodes, pl.eligible)) {
		ranked = append(ranked, migrate.Candidate{Node: c.Node, Overloaded: c.Tier > 0})
	}
	return ranked
}

// Replacements implements repair.Selector.
func (s *selector) Replacements(ctx context.Context, e pointers.Entry, keep, sources []ring.Member, avoidZone string) (repair.NextHolder, error) {
	pl := s.placementOf(e, keep)
	candidates, err := s.rankForRepair(ctx, e, pl, sources)
	if err != nil && !errors.Is(err, errNoCandidates) {
		return nil, err
	}
	if avoidZone != "" {
		candidates = filter(candidates, func(c candidate) bool { return c.zone() != avoidZone })
	}
	picker := s.pickerFor(pl, candidates)
	return func(holders []ring.Node) (ring.Node, bool) {
		c, ok := picker.next(holders)
		return c.Node, ok
	}, nil
}

// rankerFor returns the live node that is best able to rank by a record's preference: one that
// has its scorers, and otherwise the one that took the put.
func (s *selector) rankerFor(ctx context.Context, r pointers.Record, prefer preference) (ring.Member, bool) {
	if names := prefer.scorers(); len(names) > 0 {
		if m, found := s.directory.find(ctx, r.Origin, names); found {
			return m, true
		}
	}
	origin, known := s.ring.Member(r.Origin)
	return origin, known && !origin.Lost
}

// rankForRepair returns the candidates as the publisher would rank them. For a preference that is
// relative to the publisher it asks the node that rankerFor names, or else a holder, which the
// preference put close to the publisher. If that fails, it uses this node's own ranking.
func (s *selector) rankForRepair(ctx context.Context, e pointers.Entry, pl placement, sources []ring.Member) ([]candidate, error) {
	mine, err := s.candidates(ctx, s.orAuto(pl))
	if err != nil || !pl.prefer.relativeToPublisher() {
		return mine, err
	}
	ranker, found := s.rankerFor(ctx, e.Record, pl.prefer)
	if !found {
		ranker = sources[0]
	}
	names := pl.prefer.scorers()
	hasScorers := len(names) > 0 && s.directory.knownToHave(ranker, names)
	ctx, cancel := context.WithTimeout(ctx, move.HolderTimeout)
	defer cancel()
	theirs, err := rankCall.Do(ctx, s.endpoint, ranker.Peer, rankRequest{e, members.IDs(pl.holders)})
	switch {
	case err == nil:
		return theirs, nil
	case hasScorers && michord.KindOf(err) == "":
		// The node with the scorers has gone silent, and another may have them. The next try
		// passes over this one, and settles for auto only if it finds no other.
		s.directory.noteSilent(ranker)
		return nil, fmt.Errorf("ask %s to rank: %w", ranker.Name, err)
	}
	return mine, nil
}

func (s *selector) serveRank(ctx context.Context, _ ring.ID, req rankRequest) ([]candidate, error) {
	holders := make([]ring.Member, len(req.Holders))
	for i, id := range req.Holders {
		holders[i], _ = s.ring.Member(id)
		holders[i].Peer.ID = id
	}
	return s.candidates(ctx, s.orAuto(s.placementOf(req.Entry, holders)))
}
