// Package demand estimates where reads come from, and how near a set of nodes is to them. The
// preferences readers and auto choose holders by it, and migration moves copies by it.
//
// All distances are RTTs that are predicted from the nodes' network coordinates.
package demand

import (
	"iter"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/michord/michord/metrics"
	"github.com/michord/michord/ring"
)

// UnknownRTT is assumed for a node that has no coordinate and was never measured.
const UnknownRTT = 300 * time.Millisecond

const (
	// maxReaders bounds the nodes that represent all the ring's readers.
	maxReaders = 128
	// idleShare is the share of the reads that is expected from all nodes alike, whatever they
	// have read so far.
	idleShare = 0.1
	// estimateLifetime is how long one estimate of the ring's demand is used.
	estimateLifetime = 2 * time.Second
)

// Reader is a node that reads, and its share of the reads.
type Reader struct {
	ID         ring.ID
	Coordinate metrics.Coordinate
	Share      float64
}

// Demand is where reads come from. Its shares add up to one, unless it is empty.
type Demand []Reader

// Of returns the demand of some nodes, judged by the reads that each has lately issued.
func Of(nodes iter.Seq[ring.Member]) (d Demand) {
	var issued float64
	for m := range nodes {
		if !m.Lost && m.Metrics.Coordinate.Known() {
			d = append(d, Reader{m.Peer.ID, m.Metrics.Coordinate, float64(m.Metrics.Issued)})
			issued += float64(m.Metrics.Issued)
		}
	}
	for i, r := range d {
		d[i].Share = 1 / float64(len(d))
		if issued > 0 {
			d[i].Share = idleShare*d[i].Share + (1-idleShare)*r.Share/issued
		}
	}
	return d.sampled()
}

// sampled returns at most maxReaders readers that represent d. It samples at even steps of the
// running total of shares, so that no busy reader is missed.
func (d Demand) sampled() (few Demand) {
	if len(d) <= maxReaders {
		return d
	}
	var passed, taken float64
	for _, r := range d {
		passed += r.Share
		if steps := math.Round(passed*maxReaders) - taken; steps > 0 {
			r.Share, taken = steps/maxReaders, taken+steps
			few = append(few, r)
		}
	}
	return few
}

// Blend returns a demand in which other has this part of the reads, and d the rest.
func (d Demand) Blend(other Demand, part float64) Demand {
	if len(other) == 0 {
		return d
	}
	both := slices.Concat(d, other)
	for i := range both {
		if i < len(d) {
			both[i].Share *= 1 - part
		} else {
			both[i].Share *= part
		}
	}
	return both
}

// Distances has, for each reader of a demand, an RTT in seconds multiplied by the reader's
// share. Their sum is thus the mean RTT of a read.
type Distances []float64

// To returns the readers' distances to one node.
func (d Demand) To(n ring.Node) Distances {
	rtts := make(Distances, len(d))
	for i, r := range d {
		switch {
		case r.ID == n.Peer.ID:
		case n.Metrics.Coordinate.Known():
			rtts[i] = r.Share * r.Coordinate.RTT(n.Metrics.Coordinate).Seconds()
		default:
			rtts[i] = r.Share * UnknownRTT.Seconds()
		}
	}
	return rtts
}

// ToNearest returns each reader's distance to the nearest of some nodes. With no nodes the
// distances are infinite.
func (d Demand) ToNearest(nodes []ring.Node) Distances {
	nearest := slices.Repeat(Distances{math.Inf(1)}, len(d))
	for _, n := range nodes {
		nearest = nearest.Min(d.To(n))
	}
	return nearest
}

// Min returns, for each reader, the shorter of its two distances.
func (d Distances) Min(other Distances) Distances {
	nearest := make(Distances, len(d))
	for i := range d {
		nearest[i] = min(d[i], other[i])
	}
	return nearest
}

// Mean returns the mean RTT of a read, in seconds.
func (d Distances) Mean() float64 { return d.MeanWith(d) }

// MeanWith is d.Min(other).Mean(), without the allocation.
func (d Distances) MeanWith(other Distances) (mean float64) {
	for i, rtt := range d {
		if other[i] < rtt { // the builtin min is slower, since it handles NaN
			rtt = other[i]
		}
		mean += rtt
	}
	return mean
}

// MeanWithBest returns the mean RTT after up to count of the options have been added greedily,
// the best one each time.
func (d Distances) MeanWithBest(options []Distances, count int) float64 {
	mean := d.Mean()
	for range count {
		best := d
		for _, o := range options {
			if m := d.MeanWith(o); m < mean {
				best, mean = o, m
			}
		}
		d = d.Min(best)
	}
	return mean
}

// Estimator keeps a recent estimate of the whole ring's demand.
type Estimator struct {
	ring *ring.Ring
	self ring.ID

	mu     sync.Mutex
	latest Demand
	made   time.Time
}

// NewEstimator returns an estimator for the node self.
func NewEstimator(r *ring.Ring, self ring.ID) *Estimator { return &Estimator{ring: r, self: self} }

// Current returns the ring's demand. The caller must not modify it.
func (e *Estimator) Current() Demand {
	e.mu.Lock()
	defer e.mu.Unlock()
	if time.Since(e.made) >= estimateLifetime {
		e.latest, e.made = Of(e.ring.Clockwise(e.self)), time.Now()
	}
	return e.latest
}
