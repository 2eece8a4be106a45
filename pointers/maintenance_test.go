package pointers

import (
	"fmt"
	"testing"
	"time"

	"github.com/michord/michord/pointers/internal/state"
	"github.com/michord/michord/pointers/internal/statetest"
)

func TestExpiredKeysAndOldReceiptsLeaveNoRows(t *testing.T) {
	runSolo(t, 3, func(s *solo) {
		s.lead()
		const count = 3 * expiriesAtOnce
		for i := range count {
			w := statetest.PutOf(fmt.Sprint(i), fmt.Sprint(i))
			w.Stamp, w.TTL = s.host.router.Stamp(w.Key), time.Second
			s.enqueue(state.Command{Write: w}, nil)
		}
		rowsAfter := func(d time.Duration) int {
			time.Sleep(d)
			for range 2 {
				s.enqueue(state.Command{}, nil) // the horizon moves only with the log
				statetest.NoError(s.t, s.maintain())
				s.work()
				s.acknowledgeLog()
			}
			return len(statetest.RowsOf(s.t, &s.machine.Rows, state.WholeRing, state.PageRows))
		}
		if got := rowsAfter(0); got != 3*count {
			s.t.Fatalf("%d rows, want a pointer, an expiry and a receipt for each of %d keys", got, count)
		}
		if got := rowsAfter(stampWindow - time.Second); got != count {
			s.t.Fatalf("%d rows, want the %d receipts that a retry may still need", got, count)
		}
		if got := rowsAfter(2 * pruneStep); got != 0 {
			s.t.Errorf("%d rows are left", got)
		}
	})
}

func TestHorizonKeepsMovingAfterAFastClock(t *testing.T) {
	runSolo(t, 3, func(s *solo) {
		s.lead()
		horizon := func() int64 {
			s.enqueue(state.Command{}, nil)
			s.work()
			s.acknowledgeLog()
			return s.machine.Arc.Horizon
		}
		s.skew = 24 * time.Hour
		ahead := horizon()
		s.skew = 0
		time.Sleep(time.Minute)
		if moved := time.Duration(horizon() - ahead); moved != time.Minute {
			s.t.Errorf("in a minute it moved %v", moved)
		}
	})
}
