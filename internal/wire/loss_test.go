package wire_test

import (
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"time"
)

func TestQUICUnderLossAndReordering(t *testing.T) {
	overQUIC(t, func(t *testing.T, w *world) {
		random, lost := rand.New(rand.NewPCG(1, 2)), 0
		w.packets.setFilter(func(int, []byte) (time.Duration, bool) {
			if random.IntN(10) == 0 {
				lost++
				return 0, false
			}
			return time.Duration(random.Int64N(int64(2 * rtt))), true
		})
		a, b := w.pair()
		check(t, a.echo(t.Context(), b.peer, ""))

		const count = 300
		var work sync.WaitGroup
		work.Go(func() {
			if err := b.echoBlocks(t.Context(), a.peer, 16, 32<<10); err != nil {
				t.Error(err)
			}
		})
		for i := range count {
			countNotice.Send(a.Endpoint, b.peer, i)
			work.Go(func() {
				if err := a.echo(t.Context(), b.peer, fmt.Sprint(i)); err != nil {
					t.Error(err)
				}
			})
			time.Sleep(rtt)
		}
		work.Wait()
		for i := range count {
			if got := <-b.counted; got != i {
				t.Fatalf("notice %d came in place of %d", got, i)
			}
		}
		if w.packets.setFilter(nil); b.ran.Load() != count+1 || lost < 50 {
			t.Errorf("%d of %d calls ran, and %d datagrams were lost", b.ran.Load(), count+1, lost)
		}
	})
}
