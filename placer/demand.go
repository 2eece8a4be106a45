package placer

import (
	"iter"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/michord/michord/metrics"
	"github.com/michord/michord/ring"
)

const (
	// maxReaders bounds the nodes that stand for all the ring's readers.
	maxReaders = 128
	// idleShare of the reads is expected from the nodes alike, whatever they have
	// read so far.
	idleShare = 0.1
	// demandFor is how long one estimate of the ring's demand is used.
	demandFor = 2 * time.Second
)

// reader is a node that reads, and its share of the reads.
type reader struct {
	id    ring.ID
	place metrics.Coordinate
	share float64
}

// demand is where reads come from. Its shares add up to one, unless it is empty.
type demand []reader

// ringDemand goes by the reads that each node has lately issued.
func ringDemand(nodes iter.Seq[ring.Member]) (d demand) {
	var issued float64
	for m := range nodes {
		if !m.Lost && m.Metrics.Coordinate.Known() {
			d = append(d, reader{m.Peer.ID, m.Metrics.Coordinate, float64(m.Metrics.Issued)})
			issued += float64(m.Metrics.Issued)
		}
	}
	for i, r := range d {
		if d[i].share = 1 / float64(len(d)); issued > 0 {
			d[i].share = idleShare*d[i].share + (1-idleShare)*r.share/issued
		}
	}
	return d.thinned()
}

// thinned samples at even steps of the shares, so that no busy reader is missed.
func (d demand) thinned() (few demand) {
	if len(d) <= maxReaders {
		return d
	}
	var passed, taken float64
	for _, r := range d {
		passed += r.share
		if steps := math.Round(passed*maxReaders) - taken; steps > 0 {
			r.share, taken = steps/maxReaders, taken+steps
			few = append(few, r)
		}
	}
	return few
}

// blend gives other this part of the shares.
func (d demand) blend(other demand, part float64) demand {
	if len(other) == 0 {
		return d
	}
	both := slices.Concat(d, other)
	for i := range both {
		if i < len(d) {
			both[i].share *= 1 - part
		} else {
			both[i].share *= part
		}
	}
	return both
}

// reach has an RTT for each reader of a demand, in seconds, times its share.
type reach []float64

// reachOf is from one node. One that has no coordinate is taken to be far.
func (d demand) reachOf(n ring.Node) reach {
	rtts := make(reach, len(d))
	for i, r := range d {
		switch {
		case r.id == n.Peer.ID:
		case n.Metrics.Coordinate.Known():
			rtts[i] = r.share * r.place.RTT(n.Metrics.Coordinate).Seconds()
		default:
			rtts[i] = r.share * unknownRTT.Seconds()
		}
	}
	return rtts
}

// cover is the reach of the nearest of some nodes. That of none is infinite.
func (d demand) cover(nodes []ring.Node) reach {
	nearest := slices.Repeat(reach{math.Inf(1)}, len(d))
	for _, n := range nodes {
		nearest = nearest.with(d.reachOf(n))
	}
	return nearest
}

func (r reach) with(other reach) reach {
	nearest := make(reach, len(r))
	for i := range r {
		nearest[i] = min(r[i], other[i])
	}
	return nearest
}

// meanWith is the mean RTT of a read from the nearer of two.
func (r reach) meanWith(other reach) (mean float64) {
	for i, rtt := range r {
		if other[i] < rtt { // the builtin is slower, for its care of NaN
			rtt = other[i]
		}
		mean += rtt
	}
	return mean
}

func (r reach) mean() float64 { return r.meanWith(r) }

// completed is the mean once up to count of the options are added, the best each time.
func (r reach) completed(options []reach, count int) float64 {
	mean := r.mean()
	for range count {
		best := r
		for _, o := range options {
			if m := r.meanWith(o); m < mean {
				best, mean = o, m
			}
		}
		r = r.with(best)
	}
	return mean
}

// forecast is a node's latest estimate of the ring's demand.
type forecast struct {
	mu     sync.Mutex
	demand demand
	made   time.Time
}

func (p *Placer) demand() demand {
	f := &p.forecast
	f.mu.Lock()
	defer f.mu.Unlock()
	if time.Since(f.made) >= demandFor {
		f.demand, f.made = ringDemand(p.cfg.Ring.Clockwise(p.self)), time.Now()
	}
	return f.demand
}
