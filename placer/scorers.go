package placer

import (
	"context"
	"maps"
	"slices"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/ring"
)

// A scorers call asks a node for the names of its scoring functions.
var scorersCall = wire.Call[struct{}, []string]{Name: "placer.scorers"}

const (
	// maxScorerSearch bounds the nodes that are asked whether they have a scorer.
	maxScorerSearch = 32
	// scorersRetry is how long a node that did not say is left alone.
	scorersRetry   = 10 * time.Second
	maxScorerLists = 4096
)

// scorerList is one node's answer. Its scorers are fixed while it runs, so the answer
// holds for as long as its incarnation does.
type scorerList struct {
	incarnation uint64
	asked       time.Time
	answered    bool
	names       []string
}

type scorerLists = lru.Cache[ring.ID, scorerList]

func newScorerLists() *scorerLists {
	lists, _ := lru.New[ring.ID, scorerList](maxScorerLists) // it refuses only a size below one
	return lists
}

func (l scorerList) has(names []string) bool {
	return !slices.ContainsFunc(names, func(name string) bool { return !slices.Contains(l.names, name) })
}

func (p *Placer) serveScorers(context.Context, ring.ID, struct{}) ([]string, error) {
	return slices.Collect(maps.Keys(p.cfg.Scorers)), nil
}

func (p *Placer) scorersOf(ctx context.Context, m ring.Member) scorerList {
	list, known := p.scorerLists.Get(m.Peer.ID)
	if known && list.incarnation == m.Incarnation && (list.answered || time.Since(list.asked) < scorersRetry) {
		return list
	}
	patient, cancel := context.WithTimeout(ctx, probePatience)
	defer cancel()
	names, err := scorersCall.Do(patient, p.cfg.Endpoint, m.Peer, struct{}{})
	list = scorerList{incarnation: m.Incarnation, asked: time.Now(), answered: err == nil, names: names}
	if ctx.Err() == nil {
		p.scorerLists.Add(m.Peer.ID, list)
	}
	return list
}

// findScorers returns a live node that has all these scorers: the one that took the
// put, or else one of those that follow it. So every node looks in the same places.
func (p *Placer) findScorers(ctx context.Context, origin ring.ID, names []string) (ring.Member, bool) {
	if m, known := p.cfg.Ring.Member(origin); known && !m.Lost {
		// A node of level 1 cannot say. It had them when it took the put.
		list := p.scorersOf(ctx, m)
		if level, _ := p.cfg.Endpoint.PeerLevel(origin); list.has(names) || level == 1 {
			return m, true
		}
	}
	var nodes []ring.Member
	for m := range p.cfg.Ring.Clockwise(origin) {
		if !m.Lost {
			if nodes = append(nodes, m); len(nodes) == maxScorerSearch {
				break
			}
		}
	}
	have := tasks.Map(nodes, maxScorerSearch, func(m ring.Member) bool { return p.scorersOf(ctx, m).has(names) })
	if i := slices.Index(have, true); i >= 0 {
		return nodes[i], true
	}
	return ring.Member{}, false
}

// scorers returns the names of the scoring functions that a preference uses.
func (p preference) scorers() (names []string) {
	for _, t := range p.terms {
		if t.measure == byScorer {
			names = append(names, t.name)
		}
	}
	return names
}
