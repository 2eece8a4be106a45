package pointers

import (
	"time"

	"github.com/michord/michord/internal/ring"
)

// Each arc has a clock of its own, by which it accepts or refuses the stamp of a
// write. It follows its leader's wall clock and never goes back, so a leader that
// was once a day fast leaves its arc a day ahead. A node therefore remembers an
// offset for each arc. A stamp from one arc's clock on another arc's body would
// keep that body, and a leaving holder, until the second clock had caught up.

// clock is a stamp that a leader would accept now.
func (s standing) clock(a arc, wall time.Time) int64 {
	return max(s.horizonAt(wall), a.Horizon) + int64(stampWindow)
}

// Stamp dates a write to key that is about to be made. Holders keep a body until
// its arc can no longer accept that stamp: see Judge.
func (k *Keeper) Stamp(key string) int64 {
	place, wall := ring.KeyID(key), k.cfg.Wall()
	if r := k.holder(place); r != nil {
		if a, s := r.view(); s.leading {
			return s.clock(a, wall)
		}
	}
	var offset int64
	if k.offsets.Len() > 0 {
		offset, _ = k.offsets.Get(k.arcEnd(place))
	}
	return wall.UnixNano() + offset
}

// noteClock remembers what the clock of a key's arc has just read.
func (k *Keeper) noteClock(key string, clock int64) {
	k.offsets.Add(k.arcEnd(ring.KeyID(key)), clock-k.cfg.Wall().UnixNano())
}

// arcEnd guesses the node at which a place's arc ends.
func (k *Keeper) arcEnd(place ring.ID) ring.ID {
	for m := range k.cfg.Ring.Clockwise(place) {
		return m.Peer.ID
	}
	return k.self
}
