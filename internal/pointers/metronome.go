package pointers

import (
	"math/rand/v2"
	"time"

	"github.com/michord/michord/internal/crew"
)

// metronome gives a member its ticks, on the process's grid. A candidate's are uneven:
// Raft's timeouts are whole ticks, so two members that tick in step and have split one
// vote would split each next one with a chance of one in electionTicks.
type metronome struct {
	*time.Ticker
	uneven, steady bool
}

// advance is called at each tick.
func (m *metronome) advance(candidate bool) {
	switch {
	case candidate:
		m.Reset(3*tick/4 + rand.N(tick/2))
		m.uneven, m.steady = true, false
	case m.uneven:
		m.Reset(crew.OnGrid(tick))
		m.uneven = false
	case !m.steady:
		m.Reset(tick)
		m.steady = true
	}
}
