package placer

import (
	"context"
	"maps"
	"slices"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/placer/internal/members"
	"github.com/michord/michord/ring"
)

// A scorers call asks a node for the names of its scoring functions.
var scorersCall = wire.Call[struct{}, []string]{Name: "placer.scorers"}

const (
	// maxScorerSearch bounds the nodes that are asked whether they have a scorer.
	maxScorerSearch = 32
	// scorersRetry is how long a node that did not answer is left alone.
	scorersRetry = 10 * time.Second
	// maxScorerLists bounds the answers that are remembered.
	maxScorerLists = 4096
)

// scorerDirectory finds out which nodes have which scoring functions. Only a node whose program
// supplied a scorer can rank by it, so repair has to look for one.
type scorerDirectory struct {
	ring     *ring.Ring
	endpoint *wire.Endpoint
	lists    *lru.Cache[ring.ID, scorerList]
}

// scorerList is one node's answer. A node's scorers are fixed while it runs, so the answer holds
// for as long as its incarnation does.
type scorerList struct {
	incarnation uint64
	asked       time.Time
	answered    bool
	names       []string
}

func (l scorerList) has(names []string) bool {
	return !slices.ContainsFunc(names, func(name string) bool { return !slices.Contains(l.names, name) })
}

// newScorerDirectory returns a directory, and has this node answer for its own scorers.
func newScorerDirectory(r *ring.Ring, endpoint *wire.Endpoint, own map[string]michord.Scorer) *scorerDirectory {
	scorersCall.Handle(endpoint, func(context.Context, ring.ID, struct{}) ([]string, error) {
		return slices.Collect(maps.Keys(own)), nil
	})
	lists, _ := lru.New[ring.ID, scorerList](maxScorerLists) // it refuses only a size below one
	return &scorerDirectory{ring: r, endpoint: endpoint, lists: lists}
}

// listOf returns a node's scorers, and asks it only if it has to.
func (d *scorerDirectory) listOf(ctx context.Context, m ring.Member) scorerList {
	list, known := d.lists.Get(m.Peer.ID)
	if known && list.incarnation == m.Incarnation && (list.answered || time.Since(list.asked) < scorersRetry) {
		return list
	}
	callCtx, cancel := context.WithTimeout(ctx, members.ProbeTimeout)
	defer cancel()
	names, err := scorersCall.Do(callCtx, d.endpoint, m.Peer, struct{}{})
	list = scorerList{incarnation: m.Incarnation, asked: time.Now(), answered: err == nil, names: names}
	if ctx.Err() == nil {
		d.lists.Add(m.Peer.ID, list)
	}
	return list
}

// knownToHave reports whether a node's last answer had all these scorers.
func (d *scorerDirectory) knownToHave(m ring.Member, names []string) bool {
	list, _ := d.lists.Peek(m.Peer.ID)
	return list.has(names)
}

// noteSilent has find pass over a node for scorersRetry.
func (d *scorerDirectory) noteSilent(m ring.Member) {
	d.lists.Add(m.Peer.ID, scorerList{incarnation: m.Incarnation, asked: time.Now()})
}

// find returns a live node that has all these scorers: the origin, which took the put, or else
// one of those that follow it on the ring. So every node looks among the same nodes.
func (d *scorerDirectory) find(ctx context.Context, origin ring.ID, names []string) (ring.Member, bool) {
	if m, known := d.ring.Member(origin); known && !m.Lost {
		// A node of feature level 1 cannot answer. It had the scorers when it took the put.
		list := d.listOf(ctx, m)
		if level, _ := d.endpoint.PeerLevel(origin); list.has(names) || level == 1 {
			return m, true
		}
	}
	var nodes []ring.Member
	for m := range d.ring.Clockwise(origin) {
		if !m.Lost {
			nodes = append(nodes, m)
		}
		if len(nodes) == maxScorerSearch {
			break
		}
	}
	have := tasks.Map(nodes, maxScorerSearch, func(m ring.Member) bool { return d.listOf(ctx, m).has(names) })
	if i := slices.Index(have, true); i >= 0 {
		return nodes[i], true
	}
	return ring.Member{}, false
}
