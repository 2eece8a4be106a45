package ring

import (
	"slices"
	"time"

	"github.com/michord/michord/internal/disk"
)

// routesSetting holds the route table, so that a restarted node finds its ring without a seed.
const routesSetting = disk.Setting[[]memberUpdate]("routes")

// savePausePerRoute is how much each entry adds to the pause between two saves of the route
// table, so that a large table is written less often.
const savePausePerRoute = 10 * time.Millisecond

// save writes the route table and the state of the rewind detector.
func (r *Ring) save() error {
	r.saving <- struct{}{}
	defer func() { <-r.saving }()
	var b disk.Batch
	routesSetting.Put(&b, r.allUpdates())
	r.mu.RLock()
	rewindSetting.Put(&b, r.rewind.state)
	r.mu.RUnlock()
	return r.cfg.DB.Write(&b)
}

// savePause returns the least time between two saves in the background.
func (r *Ring) savePause() time.Duration {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return time.Duration(len(r.routes.sorted)+len(r.routes.gone)) * savePausePerRoute
}

// allUpdates returns the whole route table, followed by the nodes that are gone.
func (r *Ring) allUpdates() []memberUpdate {
	r.mu.RLock()
	defer r.mu.RUnlock()
	updates := make([]memberUpdate, len(r.routes.sorted))
	for i, e := range r.routes.sorted {
		updates[i] = e.update()
	}
	for _, n := range r.routes.gone {
		updates = append(updates, memberUpdate{Node: n, Gone: true})
	}
	return updates
}

// load restores what earlier runs of the node have saved. Successors are not saved, so it starts
// with the next live nodes in the route table, and leaves the rest to stabilization.
func (r *Ring) load() error {
	rewind, _, err := rewindSetting.Load(r.cfg.DB)
	if err != nil {
		return err
	}
	r.rewind = newRewindDetector(rewind, r.cfg.DB.Commits())
	params, joined, err := paramsSetting.Load(r.cfg.DB)
	if err != nil || !joined {
		return err
	}
	updates, _, err := routesSetting.Load(r.cfg.DB)
	if err != nil {
		return err
	}
	if err := r.loadLevels(); err != nil {
		return err
	}
	r.markJoined(params)
	r.mu.Lock()
	defer r.mu.Unlock()
	// The nodes that are gone are applied first, so that no route is made for them.
	slices.Reverse(updates)
	for _, u := range updates {
		// The node treats its last run as lost, and refutes that. So its incarnation is above
		// the saved one even if the clock has gone back.
		u.Lost = u.Lost || u.Node.Peer.ID == r.self
		r.applyUpdate(u)
	}
	for e := range r.routes.clockwise(Next(r.self)) {
		if id := e.node.Peer.ID; !e.lost && id != r.self && len(r.successors) < successorCount {
			r.successors = append(r.successors, id)
		}
	}
	return nil
}
