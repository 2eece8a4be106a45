package placer

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// A rank call asks a node which holders it would choose, for a preference that
// is relative to it.
var rankCall = wire.Call[rankRequest, []candidate]{Name: "placer.rank"}

type rankRequest struct {
	Entry pointers.Entry `cbor:"1,keyasint"`
	// Keeping are the holders that count as copies.
	Keeping []ring.ID `cbor:"2,keyasint,omitempty"`
}

func (p *Placer) needFor(e pointers.Entry, keeping []ring.Member) need {
	r := e.Record
	n := need{key: e.Key, copies: r.Copies, size: r.Size, ttl: r.TTL(p.cfg.Wall()), have: keeping}
	var err error
	// The preference may be a later version's, or name a function of another program.
	if n.prefer, err = parsePreference(r.Prefer); err != nil {
		n.prefer = autoPreference
	}
	if n.where, err = parseWhere(r.Where); err != nil {
		n.where = where{{label: "name"}, {label: "name", value: "-"}} // what is not understood matches nobody
	}
	return n
}

// rankerFor returns the live node that is best placed to rank by a record's preference:
// one that has its scorers, and otherwise the one that took the put.
func (p *Placer) rankerFor(ctx context.Context, r pointers.Record, prefer preference) (ring.Member, bool) {
	if names := prefer.scorers(); len(names) > 0 {
		if m, found := p.findScorers(ctx, r.Origin, names); found {
			return m, true
		}
	}
	origin, known := p.cfg.Ring.Member(r.Origin)
	return origin, known && !origin.Lost
}

// rankAsOrigin ranks from the node that rankerFor names, or else from a holder,
// which the preference put close to the publisher.
func (p *Placer) rankAsOrigin(ctx context.Context, e pointers.Entry, n need, sources []ring.Member) ([]candidate, error) {
	mine, err := p.ranked(ctx, p.withoutScorers(n))
	if err != nil || !n.prefer.relative() {
		return mine, err
	}
	ranker, found := p.rankerFor(ctx, e.Record, n.prefer)
	if !found {
		ranker = sources[0]
	}
	list, _ := p.scorerLists.Peek(ranker.Peer.ID)
	ctx, cancel := context.WithTimeout(ctx, holdPatience)
	defer cancel()
	theirs, err := rankCall.Do(ctx, p.cfg.Endpoint, ranker.Peer, rankRequest{e, memberIDs(n.have)})
	switch names := n.prefer.scorers(); {
	case err == nil:
		return theirs, nil
	case len(names) > 0 && list.has(names) && michord.KindOf(err) == "":
		// The node with the scorers has gone silent, and another may have them. The next
		// try passes over this one, and settles for auto only if it finds no other.
		p.scorerLists.Add(ranker.Peer.ID, scorerList{incarnation: ranker.Incarnation, asked: time.Now()})
		return nil, fmt.Errorf("ask %s to rank: %w", ranker.Name, err)
	}
	return mine, nil
}

func (p *Placer) serveRank(ctx context.Context, _ ring.ID, req rankRequest) ([]candidate, error) {
	keeping := make([]ring.Member, len(req.Keeping))
	for i, id := range req.Keeping {
		keeping[i], _ = p.cfg.Ring.Member(id)
		keeping[i].Peer.ID = id
	}
	return p.ranked(ctx, p.withoutScorers(p.needFor(req.Entry, keeping)))
}

// withoutScorers falls back to auto where this node lacks a scoring function.
func (p *Placer) withoutScorers(n need) need {
	if slices.ContainsFunc(n.prefer.terms, func(t term) bool { return t.measure == byScorer && p.cfg.Scorers[t.name] == nil }) {
		n.prefer = autoPreference
	}
	return n
}
