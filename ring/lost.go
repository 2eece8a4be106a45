package ring

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
)

const (
	// maxProbePause is the longest time between two probes of a lost node. Below that, the pause
	// is a tenth of the time for which the node has been lost.
	maxProbePause = time.Minute
	// warnAfter is how long a node may be lost before the log warns of it. It allows for a restart.
	warnAfter = time.Minute
)

// lostProber keeps sending heartbeats to lost nodes. Each side of a partition has the other side
// as lost, so these probes are what makes them one ring again. One goroutine owns the prober.
type lostProber struct {
	ring *Ring
	// seedsAskedAt is when the seeds were last probed.
	seedsAskedAt time.Time
	// foreignSeeds has the seeds that the log has already reported as being in another ring.
	foreignSeeds []string
	// refusalLoggedAt is when the log last reported that a node refuses this one.
	refusalLoggedAt time.Time
}

// round probes the nodes that are due, and logs what an operator should know.
func (p *lostProber) round(ctx context.Context) {
	due := p.due()
	errs := tasks.Map(due, fanOut, func(peer wire.Peer) error {
		_, err := p.ring.exchange(ctx, peer, askMetrics)
		return err
	})
	for i, err := range errs {
		p.logRefusal(due[i], err)
	}
	p.ring.warnOfLost()
}

// due returns the lost nodes that are to be probed now, starting with those that have waited
// longest. For a node that is alone it also returns the seeds from time to time, because every
// address that the node remembers may have changed. A seed has no identifier.
func (p *lostProber) due() (due []wire.Peer) {
	r := p.ring
	r.mu.RLock()
	defer r.mu.RUnlock()
	if r.routes.lost > 0 {
		lost := slices.DeleteFunc(slices.Clone(r.routes.sorted), func(e *route) bool {
			return !e.lost || e.gone || time.Since(e.askedAt) < min(time.Since(e.lostAt)/10, maxProbePause)
		})
		slices.SortFunc(lost, func(a, b *route) int { return a.askedAt.Compare(b.askedAt) })
		for _, e := range lost[:min(len(lost), fanOut)] {
			due = append(due, e.node.Peer)
		}
	}
	if len(r.successors) == 0 && time.Since(p.seedsAskedAt) > maxProbePause/4 {
		p.seedsAskedAt = time.Now()
		for _, addr := range r.cfg.Seeds {
			due = append(due, wire.Peer{Addr: addr})
		}
	}
	return due
}

// logRefusal warns if a probe's error shows that the peer is up but will not accept this node.
func (p *lostProber) logRefusal(peer wire.Peer, err error) {
	r := p.ring
	isSeed, unauthorized := peer.ID == ID{}, errors.Is(err, michord.ErrUnauthorized)
	switch {
	case isSeed && (unauthorized || errors.Is(err, wire.ErrOtherRing)) && !slices.Contains(p.foreignSeeds, peer.Addr):
		p.foreignSeeds = append(p.foreignSeeds, peer.Addr)
		r.cfg.Log.Warn("a --join address is not in this node's ring", "addr", peer.Addr, "err", err)
	case !isSeed && unauthorized && time.Since(p.refusalLoggedAt) >= warnAfter:
		// A node that started while the others were away learns only here that it is too old.
		p.refusalLoggedAt = time.Now()
		r.cfg.Log.Warn("a node refuses this one", "node", r.Name(peer.ID), "addr", peer.Addr, "err", err)
	}
}

// warnOfLost warns once of each node that has been lost for warnAfter.
func (r *Ring) warnOfLost() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.routes.lost == 0 {
		return
	}
	for _, e := range r.routes.sorted {
		if e.lost && !e.gone && !e.warned && time.Since(e.lostAt) >= warnAfter {
			e.warned = true
			r.cfg.Log.Warn("a node is still not answering: start it again, or forget it", "node", e.node.Name, "addr", e.node.Peer.Addr)
		}
	}
}
