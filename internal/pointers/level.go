package pointers

import (
	"fmt"
	"time"

	"github.com/michord/michord/internal/ring"
)

// A member of level 1 takes a command that it does not know for a success, and
// drops the fields that it does not know. So an arc uses nothing newer until it has
// taken the ring's level by an entry in its log, which its leader proposes once
// every node of the ring supports it. A split and a hand-over pass the level on.
//
// From level 2 on, a member that meets an unknown command or field stops its node
// rather than come to differ from the others.

// levelChecks is the level from which members are compared, confirm each other's
// rulings, and take a hand-over's last rows together with its end.
const levelChecks = 2

func supported(level int) error {
	if level > ring.TopLevel {
		return fmt.Errorf("it is at feature level %d, and this michord supports up to %d: run a newer one", level, ring.TopLevel)
	}
	return nil
}

// raiseLevel has a leader propose the ring's level, if its arc is below that.
func (r *replica) raiseLevel() {
	level := r.k.cfg.Ring.Level()
	if level <= max(r.arc.Level, 1) {
		return
	}
	r.watching = true
	if time.Since(r.raisedAt) > retryAfter {
		r.raisedAt = time.Now()
		r.enqueue(command{Level: level}, nil)
	}
}
