package node

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/ring"
)

// A link is cut when two nodes are both up, and one gets no answer from the other. Each node's
// report names the nodes that have left its gossip unanswered. The node that compiles the status
// then has those links tried again, so that it reports none on old evidence. The work is bounded
// whatever the size of the ring, and there is none if every node answers.
const (
	// maxUnanswered bounds the nodes that one report names.
	maxUnanswered = 8
	// maxLinkChecks bounds the calls of each step, all of which run at once.
	maxLinkChecks = 32
	// relaysPerNode is how many others are asked for the report of a node that is silent.
	relaysPerNode = 2
	// relayTimeout is short, since every status waits it out just after a node has stopped.
	relayTimeout = time.Second
)

// link is one direction between two nodes: from calls to.
type link struct{ from, to ring.ID }

func (l link) reverse() link { return link{l.to, l.from} }

// relayReport fetches another node's report for a caller that cannot reach that node itself,
// or that wants to know whether this one can.
func (n *Node) relayReport(ctx context.Context, of wire.Peer) (report, error) {
	r, err := n.askReport(ctx, n.ring.Locate(of), reportRequest{}, reportTimeout)
	if err != nil {
		return report{}, michord.ErrUnavailable.Errorf("%s cannot reach %s: %w", n.name, of.Addr, err)
	}
	return r, nil
}

// pollIndirectly asks other nodes for the reports of those that did not answer this one, and
// adds what it gets to reports and known. It returns the links from this node to the nodes
// that were reached in that way.
func (n *Node) pollIndirectly(ctx context.Context, known map[ring.ID]ring.Member, reports map[ring.ID]report) (suspects []link) {
	var silent []ring.ID
	for id, m := range known {
		if _, answered := reports[id]; !answered && m.MayBeUp() {
			silent = append(silent, id)
		}
	}
	if len(silent) == 0 {
		return nil
	}
	relays := slices.DeleteFunc(slices.Collect(maps.Keys(reports)), func(id ring.ID) bool { return id == n.endpoint.Self() || !reports[id].hasAllFields() })
	var tries []link
	for _, id := range sample(silent, maxLinkChecks/relaysPerNode) {
		for _, relay := range sample(relays, relaysPerNode) {
			tries = append(tries, link{relay, id})
		}
	}
	answers := tasks.Map(tries, maxLinkChecks, func(l link) *report {
		if r, err := n.askReport(ctx, known[l.from].Peer, reportRequest{Of: new(known[l.to].Peer)}, relayTimeout); err == nil {
			return &r
		}
		return nil
	})
	for i, r := range answers {
		if id := tries[i].to; r != nil {
			reports[id], known[id] = *r, ring.Member{Node: r.View.Self}
			suspects = append(suspects, link{n.endpoint.Self(), id})
		}
	}
	return suspects
}

// cutLinks has the suspect links tried again, and describes, for people, those that fail. The
// suspects are the links that the reports name, and unreached, which pollIndirectly returned.
func (n *Node) cutLinks(ctx context.Context, known map[ring.ID]ring.Member, reports map[ring.ID]report, unreached []link) (lines []string) {
	suspects := map[link]bool{}
	suspect := func(l link) {
		// Only a node that answers this one, and knows the request, can try a link.
		if reports[l.from].hasAllFields() && !slices.Contains(unreached, link{n.endpoint.Self(), l.from}) {
			suspects[l] = true
		}
	}
	for _, l := range unreached {
		suspect(l)
	}
	for from, r := range reports {
		for _, to := range r.Unanswered {
			if _, up := reports[to]; up {
				suspect(link{from, to})
				suspect(link{to, from})
			}
		}
	}
	tries := sample(slices.Collect(maps.Keys(suspects)), maxLinkChecks)
	cut := map[link]bool{}
	errs := tasks.Map(tries, maxLinkChecks, func(l link) error {
		_, err := n.askReport(ctx, known[l.from].Peer, reportRequest{Of: new(known[l.to].Peer)}, 2*reportTimeout)
		return err
	})
	for i, err := range errs {
		if errors.Is(err, michord.ErrUnavailable) { // if the relay itself fails to answer, the error has no kind
			cut[tries[i]] = true
		}
	}
	for l := range cut {
		from, to := known[l.from], known[l.to]
		switch {
		case !cut[l.reverse()]:
			lines = append(lines, fmt.Sprintf("%s cannot reach %s, at %s, though both are up: check the network between them", from.Name, to.Name, to.Peer.Addr))
		case from.Name+from.Peer.Addr < to.Name+to.Peer.Addr: // one line for both directions
			lines = append(lines, fmt.Sprintf("%s, at %s, and %s, at %s, cannot reach each other, though both are up: check the network between them",
				from.Name, from.Peer.Addr, to.Name, to.Peer.Addr))
		}
	}
	slices.Sort(lines)
	return lines
}

// sample shuffles items, and returns up to count of them.
func sample[T any](items []T, count int) []T {
	rand.Shuffle(len(items), func(i, j int) { items[i], items[j] = items[j], items[i] })
	return items[:min(len(items), count)]
}
