package pointers

import (
	"time"

	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/ring"
)

// Each arc has a clock of its own, by which it accepts or refuses the stamp of a
// write. It follows its leader's wall clock and never goes back, so a leader that
// was once a day fast leaves its arc a day ahead. A node therefore remembers an
// offset for each arc. A stamp from one arc's clock on another arc's body would
// keep that body, and a leaving holder, until the second clock had caught up.

// clock returns the arc's time, which is a stamp that the leader would accept now.
func (role roleState) clock(a state.Arc, wall time.Time) int64 {
	return max(role.horizonAt(wall), a.Horizon) + int64(stampWindow)
}

// Stamp returns the stamp for a write to a key that is about to be made. Holders keep a new
// body until its arc can no longer accept that stamp. See [Router.CheckReferences].
func (rt *Router) Stamp(key string) int64 {
	id, wall := ring.KeyID(key), rt.cfg.Wall()
	if r := rt.local.owner(id); r != nil {
		if a, role := r.current(); role.leading {
			return role.clock(a, wall)
		}
	}
	var offset int64
	if rt.clockOffsets.Len() > 0 {
		offset, _ = rt.clockOffsets.Get(rt.nodes.arcEnd(id))
	}
	return wall.UnixNano() + offset
}

// noteClock remembers the offset of an arc's clock, which has just been read.
func (rt *Router) noteClock(key string, clock int64) {
	rt.clockOffsets.Add(rt.nodes.arcEnd(ring.KeyID(key)), clock-rt.cfg.Wall().UnixNano())
}
