package placer

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/metrics"
	"github.com/michord/michord/objects"
	"github.com/michord/michord/placer/internal/demand"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// readKind is what the choice of a holder to read from depends on: the body's size, and
// whether its preference is load.
type readKind struct {
	size   int64
	byLoad bool
}

// sourceSorter decides which holders to read a body from, and in what order.
type sourceSorter struct {
	self     ring.ID
	endpoint *wire.Endpoint
	meter    *metrics.Meter
	db       *disk.DB
	wall     func() time.Time
}

func readKindOf(r pointers.Record) readKind { return readKind{r.Size, r.Prefer == michord.PreferLoad} }

// cost returns the time that a read from a holder should take. As in a queue, that grows
// without bound as the holder's link fills. Under the preference load, the cost is just the
// holder's load.
func (kind readKind) cost(m ring.Member, rtt time.Duration) float64 {
	// Only the first part of a body counts. Otherwise, for a large one, a slight difference in load
	// would outweigh any distance.
	const firstPart, fullest = 1 << 20, 0.99
	load := m.Metrics.Load()
	if kind.byLoad {
		return load
	}
	sending := float64(min(kind.size, firstPart)) / float64(max(m.Metrics.Profile.Bandwidth, 1))
	return (rtt.Seconds() + sending) / (1 - min(load, fullest))
}

// distance estimates how long a call from this node to another takes.
func (s *sourceSorter) distance(m ring.Member) time.Duration {
	rtt, linked := s.endpoint.RTT(m.Peer.ID)
	if linked {
		return rtt
	}
	switch here := s.meter.Coordinate(); {
	case m.Measured:
		rtt = m.RTT
	case here.Known() && m.Metrics.Coordinate.Known():
		rtt = here.RTT(m.Metrics.Coordinate)
	default:
		rtt = demand.UnknownRTT
	}
	return 2 * rtt // a handshake comes first
}

// byCost orders holders, the best first and equals by lot. One that is lost or has a hung disk
// comes last. It is not left out, since the ring may be wrong about it.
func (s *sourceSorter) byCost(holders []ring.Member, kind readKind, rtt func(ring.Member) time.Duration) []objects.Source {
	const penalty = 1e12 // more than any cost
	type costed struct {
		objects.Source
		cost float64
	}
	list := make([]costed, len(holders))
	for i, m := range holders {
		list[i] = costed{objects.Source{Peer: m.Peer, Name: m.Name}, kind.cost(m, rtt(m))}
		if m.Lost || m.Metrics.Usage.Stalled {
			list[i].cost += penalty
		}
	}
	rand.Shuffle(len(list), func(i, j int) { list[i], list[j] = list[j], list[i] })
	slices.SortStableFunc(list, func(a, b costed) int { return cmp.Compare(a.cost, b.cost) })
	sources := make([]objects.Source, len(list))
	for i, c := range list {
		sources[i] = c.Source
	}
	return sources
}

// forRead orders holders for a read by this node. Its own copy comes first, unless its disk
// hangs.
func (s *sourceSorter) forRead(holders []ring.Member, kind readKind) []objects.Source {
	sources := s.byCost(holders, kind, s.distance)
	if i := slices.IndexFunc(sources, func(source objects.Source) bool { return source.Peer.ID == s.self }); i > 0 && !s.db.Stalled() {
		own := sources[i]
		copy(sources[1:], sources[:i])
		sources[0] = own
	}
	return sources
}

// copyRequest returns the request, without a stamp, that has a node copy a published body from
// these holders, the least loaded first.
func (s *sourceSorter) copyRequest(e pointers.Entry, holders []ring.Member) objects.CopyRequest {
	r := e.Record
	return objects.CopyRequest{
		Header: objects.Header{
			ID: r.Body, Key: e.Key, Size: r.Size, SHA256: r.SHA256, ContentType: r.ContentType,
			Published: true, TrackReads: followsReaders(r.Prefer),
		},
		TTL:     r.TTL(s.wall()),
		Sources: s.forRead(holders, readKind{byLoad: true}),
	}
}
