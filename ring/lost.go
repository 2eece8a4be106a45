package ring

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/wire"
)

const (
	// A lost node is probed after a tenth of the time that it has been lost,
	// but at least this often.
	maxProbePause = time.Minute
	// warnAfter is how long a node may be lost, as for a restart, before the log warns of it.
	warnAfter = time.Minute
	// rememberPause, for each node in the route table, separates writes of it.
	rememberPause = 10 * time.Millisecond
)

// routesSetting lets a restarted node find its ring without a seed.
const routesSetting = disk.Setting[[]rumour]("routes")

// probeLost keeps trying the lost nodes. To each half of a partitioned ring
// the other half is lost, so this is what makes them one again.
func (r *Ring) probeLost(ctx context.Context) {
	due := r.dueForProbe()
	for i, err := range tasks.Map(due, fanOut, func(peer wire.Peer) error {
		_, err := r.exchange(ctx, peer, askMetrics)
		return err
	}) {
		foreign := errors.Is(err, wire.ErrOtherRing) || errors.Is(err, michord.ErrUnauthorized)
		if peer := due[i]; peer.ID == (ID{}) && foreign && !slices.Contains(r.foreignSeeds, peer.Addr) {
			r.foreignSeeds = append(r.foreignSeeds, peer.Addr)
			r.cfg.Log.Warn("a --join address is not in this node's ring", "addr", peer.Addr, "err", err)
		} else if peer.ID != (ID{}) && errors.Is(err, michord.ErrUnauthorized) && time.Since(r.refusedAt) >= warnAfter {
			// A node that started while the others were away learns only here that it is too old.
			r.refusedAt = time.Now()
			r.cfg.Log.Warn("a node refuses this one", "node", r.Name(peer.ID), "addr", peer.Addr, "err", err)
		}
	}
	r.warnOfLost()
}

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

func (r *Ring) dueForProbe() (due []wire.Peer) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.routes.lost > 0 {
		lost := slices.DeleteFunc(slices.Clone(r.routes.sorted), func(e *route) bool {
			return !e.lost || e.gone || time.Since(e.asked) < min(time.Since(e.lostAt)/10, maxProbePause)
		})
		slices.SortFunc(lost, func(a, b *route) int { return a.asked.Compare(b.asked) })
		for _, e := range lost[:min(len(lost), fanOut)] {
			due = append(due, e.node.Peer)
		}
	}
	// Every address that this node remembers may have changed.
	if len(r.successors) == 0 && time.Since(r.seedsAsked) > maxProbePause/4 {
		r.seedsAsked = time.Now()
		for _, addr := range r.cfg.Seeds {
			due = append(due, wire.Peer{Addr: addr})
		}
	}
	return due
}

func (r *Ring) allRumours() []rumour {
	r.mu.RLock()
	defer r.mu.RUnlock()
	rumours := make([]rumour, len(r.routes.sorted))
	for i, e := range r.routes.sorted {
		rumours[i] = e.rumour()
	}
	for _, n := range r.routes.gone {
		rumours = append(rumours, rumour{Node: n, Gone: true})
	}
	return rumours
}

func (r *Ring) save() error {
	r.saving <- struct{}{}
	defer func() { <-r.saving }()
	var b disk.Batch
	routesSetting.Put(&b, r.allRumours())
	r.mu.RLock()
	rewindSetting.Put(&b, r.rewind)
	r.mu.RUnlock()
	return r.cfg.DB.Write(&b)
}

func (r *Ring) remember(ctx context.Context) {
	r.unsaved.Note(r.save())
	r.mu.RLock()
	size := len(r.routes.sorted) + len(r.routes.gone)
	r.mu.RUnlock()
	tasks.Sleep(ctx, time.Duration(size)*rememberPause)
}

// recall restores the charter and the routes of a node that has run before.
func (r *Ring) recall() error {
	var err error
	if r.rewind, _, err = rewindSetting.Load(r.cfg.DB); err != nil {
		return err
	}
	r.began = WriteCount{Run: rand.Uint64() | 1, Writes: r.cfg.DB.Commits() + r.rewind.Offset}
	charter, joined, err := charterSetting.Load(r.cfg.DB)
	if err != nil || !joined {
		return err
	}
	rumours, _, err := routesSetting.Load(r.cfg.DB)
	if err != nil {
		return err
	}
	if err := r.recallLevels(); err != nil {
		return err
	}
	r.enter(charter)
	r.mu.Lock()
	defer r.mu.Unlock()
	// Those that are gone come first, so that no route is made for them.
	slices.Reverse(rumours)
	for _, u := range rumours {
		// Whatever the clock says, this run must outbid the last.
		u.Lost = u.Lost || u.Node.Peer.ID == r.self.ID
		r.learn(u)
	}
	for e := range r.routes.clockwise(Next(r.self.ID)) {
		if id := e.node.Peer.ID; !e.lost && id != r.self.ID && len(r.successors) < successorCount {
			r.successors = append(r.successors, id)
		}
	}
	return nil
}
