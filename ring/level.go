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

// A ring's feature level says what all of its members understand. Nothing that is new in a level
// may be sent or stored until the ring has reached that level. A build supports every level up to
// its top level, and shows that number in the TLS handshake. The first release supports level 1.
//
// This file keeps the level and spreads it, and raise.go decides when it rises. The invariants
// here are these:
//
//   - A node's level never falls. Every change is a merge that keeps the higher number, so a late
//     or repeated message does no harm.
//   - A node uses a level only once it has the level on disk, so a restart cannot take it back to
//     a level below one that it has used. Level returns the saved level for that reason. Refusing
//     older nodes early is safe, so the node does that as soon as it hears of the level.
//   - A node never takes part in a ring whose level it does not support. It checks the level in
//     each admission and each heartbeat (checkSupported), and the saved one when it starts
//     (loadLevels). The other nodes' endpoints refuse it as well, which covers the first release.

// levelState is what a node knows of its ring's feature level. Every heartbeat carries it, and
// the receiver keeps the higher of each number.
type levelState struct {
	// Level is the level that the ring has reached. It is zero, which means 1, in the messages and
	// the data directories of the first release.
	Level int `cbor:"1,keyasint,omitempty"`
	// Next is the level to which the ring is preparing to rise, or zero. A node that has it set
	// admits no new member that lacks that level.
	Next int `cbor:"2,keyasint,omitempty"`
}

const levelSetting = disk.Setting[levelState]("level")

// merge keeps the higher of each number, and clears Next once the ring has reached it.
func (s levelState) merge(other levelState) levelState {
	s = levelState{Level: max(1, s.Level, other.Level), Next: max(s.Next, other.Next)}
	if s.Next <= s.Level {
		s.Next = 0
	}
	return s
}

// savedLevels is the levelState that a node has on disk.
type savedLevels struct {
	// lock guards state, and is held while a new state is written. It is a channel so that the
	// wait for it can be cancelled.
	lock  chan struct{}
	state levelState
	// level is a copy of state.Level, for readers that must not wait for the disk.
	level atomic.Int64
}

// Level returns the ring's feature level, as this node has it on disk. It never falls. The
// triggers given to Notify fire when it rises.
func (r *Ring) Level() int { return max(1, int(r.savedLevels.level.Load())) }

// Require returns nil if the ring has reached a feature level. Otherwise it returns an
// ErrUnavailable that names the nodes to upgrade or to forget.
func (r *Ring) Require(level int) error {
	if now := r.Level(); now < level {
		return michord.ErrUnavailable.Errorf("this needs feature level %d, and the ring is at level %d: %s", level, now, r.Blockers().Advice())
	}
	return nil
}

// knownLevels returns the latest state that this node has heard of, which it may not have
// saved yet.
func (r *Ring) knownLevels() levelState {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.levels
}

// checkSupported returns ErrUnauthorized if the ring's level is above the top level of this
// build.
func (r *Ring) checkSupported(s levelState) error {
	if s.Level > r.cfg.TopLevel {
		return michord.ErrUnauthorized.Errorf("the ring is at feature level %d, and this michord supports up to level %d: run a newer one", s.Level, r.cfg.TopLevel)
	}
	return nil
}

// mergeLevels takes in a state that has passed checkSupported. If that changes anything, it
// makes the endpoint refuse older nodes, and wakes levelLoop to save the state. The caller
// holds r.mu.
func (r *Ring) mergeLevels(s levelState) {
	s.Next = min(s.Next, r.cfg.TopLevel)
	if s = r.levels.merge(s); s == r.levels {
		return
	}
	r.levels = s
	r.cfg.Endpoint.RequireLevel(s.Level, tooOldFor(s.Level))
	r.levelsChanged.Fire()
}

// checkNewcomer refuses a node that is not in the route table yet, if it lacks the level that
// the ring has reached or is preparing for. The endpoint checks the level that was reached
// too, but the level may rise between that check and the handler. The caller holds r.mu.
func (r *Ring) checkNewcomer(id ID) error {
	if _, gone := r.routes.gone[id]; gone || r.routes.byID[id] != nil {
		return nil
	}
	known := r.levels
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

// loadLevels loads the saved state of a node that is in a ring. It fails if the node has
// reached or prepared for a level that this build lacks.
func (r *Ring) loadLevels() error {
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

// setSavedLevels records that a state is on disk. The caller holds r.savedLevels.lock, unless
// the node is in no ring yet.
func (r *Ring) setSavedLevels(s levelState) {
	r.savedLevels.state = s.merge(levelState{})
	r.savedLevels.level.Store(int64(r.savedLevels.state.Level))
	r.mu.Lock()
	defer r.mu.Unlock()
	r.mergeLevels(s)
}

// saveLevels returns once the state that was known at the time of the call is on disk.
func (r *Ring) saveLevels(ctx context.Context) error {
	select {
	case r.savedLevels.lock <- struct{}{}:
		defer func() { <-r.savedLevels.lock }()
	case <-ctx.Done():
		return ctx.Err()
	}
	before, s := r.savedLevels.state, r.knownLevels()
	if s == before {
		return nil
	}
	if err := levelSetting.Save(r.cfg.DB, s); err != nil {
		return fmt.Errorf("save the ring's feature level: %w", err)
	}
	r.setSavedLevels(s)
	if s.Level > before.Level {
		r.cfg.Log.Info("the ring's feature level has risen", "feature_level", s.Level)
		r.mu.Lock()
		defer r.mu.Unlock()
		r.notifyChanged()
	}
	return nil
}

// levelLoop saves each change of the state, and tries to raise the level. It returns once the
// top level is on disk, or when ctx ends.
func (r *Ring) levelLoop(ctx context.Context) {
	unsaved := alarm.New(r.cfg.Log, "cannot save the ring's feature level", "the ring's feature level is saved")
	raiser := levelRaiser{ring: r, started: time.Now()}
	for {
		err := r.saveLevels(ctx)
		if ctx.Err() != nil {
			return
		}
		unsaved.Note(err)
		if r.Level() == r.cfg.TopLevel {
			return
		}
		raiser.step(ctx)
		select {
		case <-time.After(tasks.AlignPause(period)):
		case <-r.levelsChanged:
		case <-ctx.Done():
		}
	}
}
