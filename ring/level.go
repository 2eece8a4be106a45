package ring

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/internal/tasks/alarm"
	"github.com/michord/michord/internal/wire"
)

// A ring's feature level says what all of its members understand. Nothing that
// is new in a level may be sent or stored until the ring has reached that level.
// This file keeps the level and spreads it, and raise.go decides when it rises.

// levelState is what a node knows of its ring's level. Both numbers only rise,
// so every greeting carries them, and the receiver keeps the higher of each.
type levelState struct {
	// Level is zero in the messages and the data directories of the first release.
	Level int `cbor:"1,keyasint,omitempty"`
	// Next is set while the ring prepares to rise to it. A node that has it takes in
	// no new member that lacks it.
	Next int `cbor:"2,keyasint,omitempty"`
}

const levelSetting = disk.Setting[levelState]("level")

func (s levelState) merge(other levelState) levelState {
	s = levelState{Level: max(1, s.Level, other.Level), Next: max(s.Next, other.Next)}
	if s.Next <= s.Level {
		s.Next = 0
	}
	return s
}

// levels is a node's record of its ring's level.
type levels struct {
	// known is guarded by Ring.mu. It runs ahead of the disk, for which no greeting waits.
	known levelState
	// changed rings when known does.
	changed tasks.Trigger

	// saving is held while the state is written, and guards saved.
	saving chan struct{}
	saved  levelState
	// durable is saved.Level, for readers that must not wait.
	durable atomic.Int64
}

// Level is the ring's feature level, as this node has it on disk. It never falls.
// The bells given to Notify ring when it rises.
func (r *Ring) Level() int { return max(1, int(r.levels.durable.Load())) }

// Require returns nil if the ring has reached a feature level. Otherwise it returns
// an ErrUnavailable that names the nodes to upgrade or forget.
func (r *Ring) Require(level int) error {
	if now := r.Level(); now < level {
		return michord.ErrUnavailable.Errorf("this needs feature level %d, and the ring is at level %d: %s", level, now, r.Blockers().Advice())
	}
	return nil
}

func (r *Ring) knownLevels() levelState {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.levels.known
}

// checkSupported refuses a ring whose level is above this build's.
func (r *Ring) checkSupported(s levelState) error {
	if s.Level > r.cfg.TopLevel {
		return michord.ErrUnauthorized.Errorf("the ring is at feature level %d, and this michord supports up to level %d: run a newer one", s.Level, r.cfg.TopLevel)
	}
	return nil
}

// learnLevels takes in a state that has passed checkSupported. r.mu is held.
func (r *Ring) learnLevels(s levelState) {
	s.Next = min(s.Next, r.cfg.TopLevel)
	if s = r.levels.known.merge(s); s == r.levels.known {
		return
	}
	r.levels.known = s
	r.cfg.Endpoint.RequireLevel(s.Level, tooOldFor(s.Level))
	r.levels.changed.Fire()
}

// checkNewcomer refuses a node that is not in the route table, if it lacks the level
// that the ring has or is preparing for. The endpoint checks the first too, but the
// level may rise between its check and the handler. r.mu is held.
func (r *Ring) checkNewcomer(id ID) error {
	if _, gone := r.routes.gone[id]; gone || r.routes.byID[id] != nil {
		return nil
	}
	known := r.levels.known
	switch level, linked := r.cfg.Endpoint.PeerLevel(id); {
	case level < known.Next:
		return michord.ErrUnauthorized.Errorf("the ring is rising to feature level %d, which this version of michord does not support: run a newer one", known.Next)
	case linked && level < min(known.Level, wire.TopLevel):
		return michord.ErrUnauthorized.Errorf("%s", tooOldFor(known.Level))
	}
	return nil
}

func tooOldFor(level int) string {
	return fmt.Sprintf("the ring is at feature level %d, which this version of michord does not support: run a newer one", level)
}

// recallLevels loads the state of a node that is in a ring.
func (r *Ring) recallLevels() error {
	s, _, err := levelSetting.Load(r.cfg.DB)
	if err != nil {
		return err
	}
	if needed := max(s.Level, s.Next); needed > r.cfg.TopLevel {
		return fmt.Errorf("the data directory needs feature level %d, and this michord supports up to level %d: run a newer one", needed, r.cfg.TopLevel)
	}
	r.setSavedLevels(s)
	return nil
}

// setSavedLevels notes a state that is on disk. The caller holds levels.saving,
// or the node is in no ring yet.
func (r *Ring) setSavedLevels(s levelState) {
	r.levels.saved = s.merge(levelState{})
	r.levels.durable.Store(int64(r.levels.saved.Level))
	r.mu.Lock()
	defer r.mu.Unlock()
	r.learnLevels(s)
}

// saveLevels returns once what was known at the call is on disk.
func (r *Ring) saveLevels(ctx context.Context) error {
	select {
	case r.levels.saving <- struct{}{}:
		defer func() { <-r.levels.saving }()
	case <-ctx.Done():
		return ctx.Err()
	}
	before, s := r.levels.saved, r.knownLevels()
	if s == before {
		return nil
	}
	if err := levelSetting.Save(r.cfg.DB, s); err != nil {
		return fmt.Errorf("save the ring's feature level: %w", err)
	}
	if r.setSavedLevels(s); s.Level > before.Level {
		r.cfg.Log.Info("the ring's feature level has risen", "feature_level", s.Level)
		r.mu.Lock()
		defer r.mu.Unlock()
		r.announce()
	}
	return nil
}

// followLevel saves each change of the state, and works toward the next one. It
// returns once the top level is on disk.
func (r *Ring) followLevel(ctx context.Context) {
	unsaved := alarm.New(r.cfg.Log, "cannot save the ring's feature level", "the ring's feature level is saved")
	raiser := levelRaiser{ring: r, started: time.Now()}
	for {
		err := r.saveLevels(ctx)
		if ctx.Err() != nil {
			return
		}
		if unsaved.Note(err); r.Level() == r.cfg.TopLevel {
			return
		}
		raiser.step(ctx)
		select {
		case <-time.After(tasks.OnGrid(period)):
		case <-r.levels.changed:
		case <-ctx.Done():
		}
	}
}
