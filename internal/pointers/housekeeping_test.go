package pointers

import (
	"fmt"
	"testing"
	"time"
)

func TestExpiredKeysAndOldReceiptsLeaveNoRows(t *testing.T) {
	runSolo(t, 3, func(s *solo) {
		s.lead()
		const count = 3 * expiriesAtOnce
		for i := range count {
			w := putOf(fmt.Sprint(i), fmt.Sprint(i))
			w.Stamp, w.TTL = s.k.Stamp(w.Key), time.Second
			s.enqueue(command{Write: w}, nil)
		}
		rowsAfter := func(d time.Duration) int {
			time.Sleep(d)
			for range 2 {
				s.enqueue(command{}, nil) // the horizon moves only with the log
				check(s.t, s.keepHouse())
				s.work()
				s.acknowledgeLog()
			}
			return len(rowsOf(s.t, &s.shelves, wholeRing, pageRows))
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
			s.enqueue(command{}, nil)
			s.work()
			s.acknowledgeLog()
			return s.arc.Horizon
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
