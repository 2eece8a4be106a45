package tasks

import (
	"math/rand/v2"
	"sync/atomic"
	"time"
)

// Timer coalescing: waking an idle process costs more than most of its periodic tasks do. So
// their timers can be aligned to a grid of instants, at which one wakeup serves them all.

// grid is the time between those instants.
const grid = 250 * time.Millisecond

// origin is one instant of the grid, or nil if timers are not being aligned.
var origin atomic.Pointer[time.Time]

// CoalesceTimers turns on the alignment of timers for the whole process. It is for a process that
// runs one node, since nodes that ticked in step would split their Raft votes more often.
func CoalesceTimers() { origin.Store(new(time.Now().Add(-rand.N(grid)))) }

// AlignPause lengthens or shortens a pause by up to an eighth of a second, so that it ends on the
// grid. It returns the pause unchanged if that is shorter than the grid's step, or if
// alignment is off.
func AlignPause(pause time.Duration) time.Duration {
	from := origin.Load()
	if from == nil || pause < grid {
		return pause
	}
	elapsed := time.Since(*from)
	return (elapsed + pause).Round(grid) - elapsed
}
