package tasks

import (
	"math/rand/v2"
	"sync/atomic"
	"time"
)

// Waking a process costs more than most of its periodic chores do. On a grid, they
// share their wakings.
const grid = 250 * time.Millisecond

// origin is a point of the grid, or nil where there is none.
var origin atomic.Pointer[time.Time]

// UseGrid puts the periodic chores of the whole process on a grid. It is for a process
// that runs one node, since nodes that ticked in step would more often split a vote.
func UseGrid() { origin.Store(new(time.Now().Add(-rand.N(grid)))) }

// OnGrid lengthens or shortens a pause by up to an eighth of a second, so that it ends on
// the grid. It leaves a pause alone that is shorter than the grid's step.
func OnGrid(pause time.Duration) time.Duration {
	from := origin.Load()
	if from == nil || pause < grid {
		return pause
	}
	elapsed := time.Since(*from)
	return (elapsed + pause).Round(grid) - elapsed
}
