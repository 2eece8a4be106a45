package ring

import (
	"github.com/michord/michord"
	"github.com/michord/michord/internal/disk"
)

// TopLevel is the highest feature level that this build supports. The first
// release supports level 1.
const TopLevel = 2

// levelState is what a node knows of its ring's feature level.
type levelState struct {
	Level int `cbor:"1,keyasint,omitempty"`
}

const levelSetting = disk.Setting[levelState]("level")

// Level is the ring's feature level, as this node has it on disk. It never falls.
// The bells given to Notify ring when it rises.
func (r *Ring) Level() int { return max(1, int(r.level.Load())) }

// Require returns nil if the ring has reached a feature level.
func (r *Ring) Require(level int) error {
	if now := r.Level(); now < level {
		return michord.ErrCondition.Errorf("this needs feature level %d, and the ring is at level %d: upgrade or forget the older nodes", level, now)
	}
	return nil
}
