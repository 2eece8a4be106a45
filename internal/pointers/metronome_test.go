package pointers

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestOnlyACandidatesTicksAreUneven(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := metronome{Ticker: time.NewTicker(tick)}
		defer m.Stop()
		for _, candidate := range []bool{false, true, false} {
			began := time.Now()
			for range electionTicks {
				m.advance(candidate)
				<-m.C
			}
			took, even := time.Since(began), electionTicks*tick
			if (took != even) != candidate || (took-even).Abs() > even/4 {
				t.Errorf("the ticks took %v, where candidate is %v", took, candidate)
			}
		}
	})
}
