package pointers

import (
	"time"

	"github.com/michord/michord/pointers/internal/state"
)

// A member of level 1 takes a command that it does not know for a success, and
// drops the fields that it does not know. So an arc uses nothing newer until it has
// taken the ring's level by an entry in its log, which its leader proposes once
// every node of the ring supports it. A split and a hand-over pass the level on.
//
// From level 2 on, a member that meets an unknown command or field stops its node
// rather than come to differ from the others.

// levelChecks is the feature level from which members are compared, confirm each other's
// answers to holders, and take a hand-over's last rows together with its end.
const levelChecks = 2

// levelLeases is the feature level from which an arc has read leases and watches.
const levelLeases = 2

// raiseLevel has a leader propose the ring's level, if its arc is below that.
func (r *replica) raiseLevel() {
	level := r.host.cfg.Ring.Level()
	if level <= max(r.machine.Arc.Level, 1) {
		return
	}
	r.reconciler.pollEachTick = true
	if time.Since(r.reconciler.raisedAt) > retryInterval {
		r.reconciler.raisedAt = time.Now()
		r.enqueue(state.Command{Level: level}, nil)
	}
}
