package placer

import (
	"cmp"
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/ref"
	"github.com/michord/michord/objects"
	"github.com/michord/michord/pointers"
	"github.com/michord/michord/ring"
)

// reading is what the choice of a holder to read from depends on.
type reading struct {
	size   int64
	byLoad bool
}

func readingOf(r pointers.Record) reading { return reading{r.Size, r.Prefer == michord.PreferLoad} }

// cost is the time that a read from a holder should take, or by load just that.
// As in a queue, the time grows without bound as the holder's link fills.
func (r reading) cost(m ring.Member, rtt time.Duration) float64 {
	// Beyond firstPart, a slight difference in load would outweigh any distance.
	const firstPart, fullest = 1 << 20, 0.99
	load := m.Metrics.Load()
	if r.byLoad {
		return load
	}
	sending := float64(min(r.size, firstPart)) / float64(max(m.Metrics.Profile.Bandwidth, 1))
	return (rtt.Seconds() + sending) / (1 - min(load, fullest))
}

// distance is the time of a call to a node.
func (p *Placer) distance(m ring.Member) time.Duration {
	rtt, linked := p.cfg.Endpoint.RTT(m.Peer.ID)
	if linked {
		return rtt
	}
	switch here := p.cfg.Meter.Coordinate(); {
	case m.Measured:
		rtt = m.RTT
	case here.Known() && m.Metrics.Coordinate.Known():
		rtt = here.RTT(m.Metrics.Coordinate)
	default:
		rtt = unknownRTT
	}
	return 2 * rtt // a handshake comes first
}

// byCost orders holders, the best first and equals by lot. One that is lost or has
// a hung disk comes last, since the ring may be wrong about it.
func (p *Placer) byCost(holders []ring.Member, r reading, rtt func(ring.Member) time.Duration) []objects.Source {
	type costed struct {
		objects.Source
		cost float64
	}
	list := make([]costed, len(holders))
	for i, m := range holders {
		if list[i] = (costed{objects.Source{Peer: m.Peer, Name: m.Name}, r.cost(m, rtt(m))}); m.Lost || m.Metrics.Usage.Stalled {
			list[i].cost += 1e12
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

// sources orders holders for a read by this node, whose own copy costs nobody anything.
func (p *Placer) sources(holders []ring.Member, r reading) []objects.Source {
	sources := p.byCost(holders, r, p.distance)
	if i := slices.IndexFunc(sources, func(s objects.Source) bool { return s.Peer.ID == p.self }); i > 0 && !p.cfg.DB.Stalled() {
		own := sources[i]
		copy(sources[1:], sources[:i])
		sources[0] = own
	}
	return sources
}

// find returns the holders that can be found, and why some could not.
func (p *Placer) find(ctx context.Context, prefixes []ref.Holder) (holders []ring.Member, unsure error) {
	for _, prefix := range prefixes {
		if m, err := p.cfg.Ring.Find(ctx, prefix[:]); err != nil {
			unsure = err
		} else if !m.Gone {
			holders = append(holders, m)
		}
	}
	return holders, unsure
}

// locate leaves out the holders that are gone, or that it cannot find.
func (p *Placer) locate(ctx context.Context, ids []ring.ID) (holders []ring.Member) {
	for _, id := range ids {
		m, known := p.cfg.Ring.Member(id)
		if !known {
			var err error
			m, err = p.cfg.Ring.Find(ctx, id[:])
			known = err == nil
		}
		if known && !m.Gone {
			holders = append(holders, m)
		}
	}
	return holders
}
