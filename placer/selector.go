package placer

import (
	"cmp"
	"context"
	"iter"
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/placer/internal/demand"
	"github.com/michord/michord/placer/internal/members"
	"github.com/michord/michord/ring"
)

const (
	// maxWidening bounds the nodes that one ranking takes from the route table for one reason,
	// beyond the copies that it wants.
	maxWidening = 16
	// spareCandidates is how many candidates a ranking has beyond the copies that it wants, if the
	// ring has that many.
	spareCandidates = 8
)

// selector finds and ranks the nodes that could hold a body. Puts, repair and migration share one.
//
// It looks first in this node's window: its successors and fingers, whose metrics are always
// fresh. The rest of the route table is larger, but what it says of a node may be very old.
type selector struct {
	self       ring.ID
	ring       *ring.Ring
	endpoint   *wire.Endpoint
	wall       func() time.Time
	scorers    map[string]michord.Scorer
	drawByLoad func(recentPicks []float64) int // nil for the picker's default

	recent    recentPicks
	demand    *demand.Estimator
	directory *scorerDirectory
}

// newSelector returns a selector, and registers its handlers with the endpoint.
func newSelector(cfg Config) *selector {
	self := cfg.Endpoint.Self()
	s := &selector{
		self: self, ring: cfg.Ring, endpoint: cfg.Endpoint, wall: cfg.Wall, scorers: cfg.Scorers, drawByLoad: cfg.DrawByLoad,
		demand:    demand.NewEstimator(cfg.Ring, self),
		directory: newScorerDirectory(cfg.Ring, cfg.Endpoint, cfg.Scorers),
	}
	rankCall.Handle(cfg.Endpoint, s.serveRank)
	explainCall.Handle(cfg.Endpoint, s.serveExplain)
	return s
}

// candidates returns the eligible nodes, the best first and the fallbacks last. If there are none,
// its error says why.
func (s *selector) candidates(ctx context.Context, pl placement) ([]candidate, error) {
	keyID := ring.KeyID(pl.key)
	window := s.ring.Window()
	if pl.prefer.only(bySuccessor) {
		var err error
		if window, err = s.successors(ctx, keyID, pl.copies+len(pl.holders)+shortlistSpare); err != nil {
			return nil, err
		}
	}
	nodes := filter(window, pl.eligible)
	if pl.prefer.only(byNear) || pl.prefer.only(bySelf) {
		nodes = append(nodes, nearestBeyondWindow(pl, nodes, s.ring.Clockwise(keyID))...)
	}
	more := widen(pl, nodes, s.ring.Clockwise(keyID))
	if pl.prefer.only(bySuccessor) { // a successor is passed over for want of room only on a fresh report
		more = append(more, filter(window, func(m ring.Member) bool { return pl.mayHaveRoomNow(m) && !members.Contains(more, m.Peer.ID) })...)
	}
	nodes = append(nodes, filter(members.Refresh(ctx, s.ring, more, false), pl.eligible)...)
	if len(nodes) == 0 {
		var err error
		if nodes, err = s.recheckForRoom(ctx, pl, keyID); err != nil {
			return nil, err
		}
	}
	spare := s.rankNodes(pl, fallbacks(pl, nodes, s.ring.Clockwise(keyID)))
	for i := range spare {
		spare[i].Fallback = true
	}
	return append(s.rankNodes(pl, nodes), spare...), nil
}

// rankNodes returns nodes as candidates, the best first.
func (s *selector) rankNodes(pl placement, nodes []ring.Member) []candidate {
	candidates := make([]candidate, len(nodes))
	for i, m := range nodes {
		candidates[i] = s.recent.candidate(m)
	}
	rank(candidates, pl.prefer, s.viewpoint(pl))
	return candidates
}

func (s *selector) viewpoint(pl placement) viewpoint {
	from := viewpoint{self: s.self, keyID: ring.KeyID(pl.key), scorers: s.scorers}
	if pl.prefer.uses(byReaders) {
		from.demand = s.demand.Current()
	}
	return from
}

func (s *selector) pickerFor(pl placement, ranked []candidate) *picker {
	k := newPicker(ranked, pl.prefer, pl.copies)
	k.demand = s.viewpoint(pl).demand
	if s.drawByLoad != nil {
		k.drawByLoad = s.drawByLoad
	}
	return k
}

// successors returns the nodes that follow an identifier, and leaves out those that it neither
// knows nor can reach.
func (s *selector) successors(ctx context.Context, keyID ring.ID, count int) (nodes []ring.Member, err error) {
	peers, _, err := s.ring.Successors(ctx, keyID, count)
	for _, peer := range peers {
		m, known := s.ring.Member(peer.ID)
		if !known || peer.ID == s.self {
			var unreachable error
			if m, unreachable = s.ring.Probe(ctx, peer); unreachable != nil {
				continue
			}
		}
		nodes = append(nodes, m)
	}
	return nodes, err
}

// nearestBeyondWindow returns the eligible nodes outside the window that have the lowest RTT.
// Keeping links warm has measured them, and an RTT does not go out of date as other metrics
// do.
func nearestBeyondWindow(pl placement, window []ring.Member, table iter.Seq[ring.Member]) (nearest []ring.Member) {
	most := pl.copies + shortlistSpare
	for m := range table {
		if !m.Measured || len(nearest) == most && m.RTT >= nearest[most-1].RTT || members.Contains(window, m.Peer.ID) || !pl.eligible(m) {
			continue
		}
		i, _ := slices.BinarySearchFunc(nearest, m.RTT, func(m ring.Member, rtt time.Duration) int { return cmp.Compare(m.RTT, rtt) })
		nearest = slices.Insert(nearest[:min(len(nearest), most-1)], i, m)
	}
	return nearest
}

// widen finds in the route table what the window lacks: enough nodes, enough that have the
// preference's metrics, or enough zones. The table is to start from the key's identifier, so
// that different keys find different nodes.
func widen(pl placement, window []ring.Member, table iter.Seq[ring.Member]) (more []ring.Member) {
	zones := map[string]bool{}
	// These count the nodes in service: all of them, those that have the metrics, and those that
	// add a zone.
	var count, measurable, spread int
	for _, m := range slices.Concat(window, pl.holders) {
		zone := m.Metrics.Profile.Zone
		if !members.InService(m) {
			continue
		}
		count++
		if pl.hasMetrics(m) {
			measurable++
		}
		if zone == "" || !zones[zone] || pl.prefer.only(bySuccessor) {
			spread++
		}
		zones[zone] = true
	}
	if min(measurable, spread) >= pl.copies {
		return nil
	}
	// A node is taken for the first reason below that applies and has some allowance left.
	var added [5]int
	found := map[string]bool{} // the zones in which an eligible node was taken
	for m := range table {
		eligible := pl.eligible(m)
		if !eligible && !pl.mayHaveRoomNow(m) || members.Contains(window, m.Peer.ID) {
			continue
		}
		zone := m.Metrics.Profile.Zone
		newZone := spread < pl.copies && (zone == "" || !zones[zone])
		hasMetric := measurable < pl.copies && pl.hasMetrics(m)
		for i, wanted := range [len(added)]bool{
			eligible && newZone && !found[zone], // or one large zone would use up the next allowance
			eligible && newZone,
			eligible && hasMetric,
			eligible && count < pl.copies,
			!eligible && (newZone || hasMetric || count < pl.copies), // it may have room by now
		} {
			if wanted && added[i] < pl.copies+maxWidening {
				added[i]++
				more = append(more, m)
				found[zone] = found[zone] || eligible
				break
			}
		}
	}
	return more
}

// fallbacks returns further nodes from the route table, if there are so few candidates that
// failures or refusals could use them up.
func fallbacks(pl placement, candidates []ring.Member, table iter.Seq[ring.Member]) (more []ring.Member) {
	for m := range table {
		if len(candidates)+len(more) >= pl.copies+spareCandidates {
			break
		}
		if pl.eligible(m) && !members.Contains(candidates, m.Peer.ID) {
			more = append(more, m)
		}
	}
	return more
}

// recheckForRoom is for when no node seems eligible. It asks the possible nodes for their
// metrics before a body is refused for want of room, since room may have been freed since
// their last reports.
func (s *selector) recheckForRoom(ctx context.Context, pl placement, keyID ring.ID) ([]ring.Member, error) {
	var nodes []ring.Member
	for m := range s.ring.Clockwise(keyID) {
		if pl.possible(m) && len(nodes) < pl.copies+maxWidening {
			nodes = append(nodes, m)
		}
	}
	if len(nodes) == 0 {
		return nil, errNoCandidates
	}
	var refusals refusals
	nodes = slices.DeleteFunc(members.Refresh(ctx, s.ring, nodes, len(pl.holders) == 0), func(m ring.Member) bool {
		err := pl.admit(m)
		if err != nil {
			refusals.add(m.Name, err)
		}
		return err != nil || !pl.possible(m)
	})
	if len(nodes) == 0 {
		return nil, refusals.err()
	}
	return nodes, nil
}

// filter returns the items to keep, in a new slice.
func filter[T any](items []T, keep func(T) bool) []T {
	return slices.DeleteFunc(slices.Clone(items), func(item T) bool { return !keep(item) })
}
