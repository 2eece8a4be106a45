package tasks

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestPausesOnTheGridEndTogether(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		if got := AlignPause(1100 * time.Millisecond); got != 1100*time.Millisecond {
			t.Errorf("with no grid, a pause became %v", got)
		}
		CoalesceTimers()
		defer origin.Store(nil)
		for _, pause := range []time.Duration{grid, time.Second, 1100 * time.Millisecond, time.Hour} {
			time.Sleep(77 * time.Millisecond)
			if got := AlignPause(pause); (got-pause).Abs() > grid/2 || (time.Since(*origin.Load())+got)%grid != 0 {
				t.Errorf("a pause of %v became %v", pause, got)
			}
		}
		if got := AlignPause(time.Millisecond); got != time.Millisecond {
			t.Errorf("a short pause became %v", got)
		}
	})
}
