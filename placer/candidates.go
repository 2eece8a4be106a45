package placer

import (
	"cmp"
	"context"
	"iter"
	"slices"
	"time"

	"github.com/michord/michord/internal/env"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/ring"
)

const (
	// maxWidening bounds the nodes that one ranking takes from the route table
	// for one reason, beyond the copies that it wants.
	maxWidening = 16
	// standIns is how many candidates a ranking has to spare, if the ring does.
	standIns      = 8
	probePatience = 1500 * time.Millisecond
	// unknownRTT stands in for the RTT to a node that was never measured.
	unknownRTT = 300 * time.Millisecond
)

// ranked returns the eligible nodes, the best first and the reserves last. With
// none, its error says why.
func (p *Placer) ranked(ctx context.Context, n need) ([]candidate, error) {
	place := ring.KeyID(n.key)
	window := p.cfg.Ring.Window()
	if n.prefer.only(bySuccessor) {
		var err error
		if window, err = p.successors(ctx, place, n.copies+len(n.have)+shortlistSpare); err != nil {
			return nil, err
		}
	}
	nodes := filter(window, n.eligible)
	if n.prefer.only(byNear) || n.prefer.only(bySelf) {
		nodes = append(nodes, neighbours(n, nodes, p.cfg.Ring.Clockwise(place))...)
	}
	more := widen(n, nodes, p.cfg.Ring.Clockwise(place))
	if n.prefer.only(bySuccessor) { // a successor is not passed over on an old report
		more = append(more, filter(window, func(m ring.Member) bool { return n.doubtful(m) && !among(more, m.Peer.ID) })...)
	}
	nodes = append(nodes, filter(p.refresh(ctx, more, false), n.eligible)...)
	if len(nodes) == 0 {
		var err error
		if nodes, err = p.lastResort(ctx, n, place); err != nil {
			return nil, err
		}
	}
	spare := p.rankNodes(n, reserves(n, nodes, p.cfg.Ring.Clockwise(place)))
	for i := range spare {
		spare[i].Reserve = true
	}
	return append(p.rankNodes(n, nodes), spare...), nil
}

func (p *Placer) rankNodes(n need, nodes []ring.Member) []candidate {
	candidates := make([]candidate, len(nodes))
	for i, m := range nodes {
		candidates[i] = p.recent.candidate(m)
	}
	rank(candidates, n.prefer, p.viewpoint(n))
	return candidates
}

func (p *Placer) viewpoint(n need) viewpoint {
	from := viewpoint{self: p.self, place: ring.KeyID(n.key), scorers: p.cfg.Scorers}
	if slices.ContainsFunc(n.prefer.terms, func(t term) bool { return t.measure == byReaders }) {
		from.demand = p.demand()
	}
	return from
}

func (p *Placer) pickerFor(n need, ranked []candidate) *picker {
	k := newPicker(ranked, n.prefer, n.copies)
	k.demand, k.literal = p.viewpoint(n).demand, p.cfg.Design == env.Paper
	return k
}

func (p *Placer) successors(ctx context.Context, place ring.ID, count int) (nodes []ring.Member, err error) {
	peers, _, err := p.cfg.Ring.Successors(ctx, place, count)
	for _, peer := range peers {
		m, known := p.cfg.Ring.Member(peer.ID)
		if !known || peer.ID == p.self {
			var unreachable error
			if m, unreachable = p.cfg.Ring.Probe(ctx, peer); unreachable != nil {
				continue
			}
		}
		nodes = append(nodes, m)
	}
	return nodes, err
}

// neighbours are the nearest nodes beyond the window. Keeping links warm has
// measured them, and an RTT does not go out of date as other metrics do.
func neighbours(n need, window []ring.Member, table iter.Seq[ring.Member]) (nearest []ring.Member) {
	most := n.copies + shortlistSpare
	for m := range table {
		if !m.Measured || len(nearest) == most && m.RTT >= nearest[most-1].RTT || among(window, m.Peer.ID) || !n.eligible(m) {
			continue
		}
		i, _ := slices.BinarySearchFunc(nearest, m.RTT, func(m ring.Member, rtt time.Duration) int { return cmp.Compare(m.RTT, rtt) })
		nearest = slices.Insert(nearest[:min(len(nearest), most-1)], i, m)
	}
	return nearest
}

// widen finds in the route table what the window lacks: enough nodes, enough
// that have the preference's metric, or enough zones. The table starts from the
// key's place, so that different keys find different nodes.
func widen(n need, window []ring.Member, table iter.Seq[ring.Member]) (more []ring.Member) {
	zones := map[string]bool{}
	var count, measurable, spread int
	for _, m := range slices.Concat(window, n.have) {
		zone := m.Metrics.Profile.Zone
		if !inService(m) {
			continue
		}
		if count++; n.measurable(m) {
			measurable++
		}
		if zone == "" || !zones[zone] || n.prefer.only(bySuccessor) {
			spread++
		}
		zones[zone] = true
	}
	if min(measurable, spread) >= n.copies {
		return nil
	}
	var added [5]int // for each reason
	found := map[string]bool{}
	for m := range table {
		eligible := n.eligible(m)
		if !eligible && !n.doubtful(m) || among(window, m.Peer.ID) {
			continue
		}
		zone := m.Metrics.Profile.Zone
		newZone := spread < n.copies && (zone == "" || !zones[zone])
		hasMetric := measurable < n.copies && n.measurable(m)
		for i, wanted := range [len(added)]bool{
			eligible && newZone && !found[zone], // or one large zone would use up the next allowance
			eligible && newZone,
			eligible && hasMetric,
			eligible && count < n.copies,
			!eligible && (newZone || hasMetric || count < n.copies),
		} {
			if wanted && added[i] < n.copies+maxWidening {
				added[i]++
				more = append(more, m)
				found[zone] = found[zone] || eligible
				break
			}
		}
	}
	return more
}

// reserves are nodes of the route table to fall back on, where there are so few
// candidates that a death or a refusal could use them up.
func reserves(n need, candidates []ring.Member, table iter.Seq[ring.Member]) (more []ring.Member) {
	for m := range table {
		if len(candidates)+len(more) >= n.copies+standIns {
			break
		}
		if n.eligible(m) && !among(candidates, m.Peer.ID) {
			more = append(more, m)
		}
	}
	return more
}

// refresh asks nodes for their metrics: all of them, or those with old ones.
func (p *Placer) refresh(ctx context.Context, nodes []ring.Member, all bool) []ring.Member {
	if len(nodes) == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, probePatience)
	defer cancel()
	return tasks.Map(nodes, len(nodes), func(m ring.Member) ring.Member {
		if m.Fresh && !all {
			return m
		}
		if now, err := p.cfg.Ring.Probe(ctx, m.Peer); err == nil {
			return now
		}
		return m
	})
}

// lastResort asks again before it refuses a body for want of room, since room
// may have been freed since the last reports.
func (p *Placer) lastResort(ctx context.Context, n need, place ring.ID) ([]ring.Member, error) {
	var nodes []ring.Member
	for m := range p.cfg.Ring.Clockwise(place) {
		if n.possible(m) && len(nodes) < n.copies+maxWidening {
			nodes = append(nodes, m)
		}
	}
	if len(nodes) == 0 {
		return nil, errNobodyElse
	}
	var refusals refusals
	nodes = slices.DeleteFunc(p.refresh(ctx, nodes, len(n.have) == 0), func(m ring.Member) bool {
		err := n.refusal(m)
		if err != nil {
			refusals.add(m.Name, err)
		}
		return err != nil || !n.possible(m)
	})
	if len(nodes) == 0 {
		return nil, refusals.err()
	}
	return nodes, nil
}
