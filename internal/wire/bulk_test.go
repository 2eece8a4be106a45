package wire_test

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/michord/michord/internal/wire"
)

var (
	bulkEchoCall = wire.Call[[]byte, []byte]{Name: "bulk.echo", Bulk: true}
	// bulkWaitCall returns once its context ends.
	bulkWaitCall = wire.Call[none, none]{Name: "bulk.wait", Bulk: true}
	bulkNotice   = wire.Notice[int]{Name: countNotice.Name, Bulk: true}
)

func serveBulkEcho(e *wire.Endpoint) {
	bulkEchoCall.Handle(e, func(_ context.Context, _ wire.ID, b []byte) ([]byte, error) { return b, nil })
}

// limitBandwidth makes every link carry about a megabyte a second.
func (w *world) limitBandwidth() {
	if w.memory != nil {
		w.memory.SetBandwidth(1e6)
		return
	}
	idle := map[int]time.Time{}
	w.packets.setFilter(func(to int, data []byte) (time.Duration, bool) {
		wait := max(time.Until(idle[to]), 0) + time.Duration(len(data))*time.Microsecond
		if wait > 2*rtt {
			return 0, false
		}
		idle[to] = time.Now().Add(wait)
		return wait, true
	})
}

func TestControlGoesAheadOfBulk(t *testing.T) {
	for level, start := range map[string]func(*world, int, string, ...func(*wire.Endpoint)) *node{"top": (*world).start, "1": (*world).startOld} {
		t.Run(level, func(t *testing.T) {
			onBoth(t, func(t *testing.T, w *world) {
				a, b := w.start(1, "a"), start(w, 2, "b", serveBulkEcho)
				check(t, a.echo(t.Context(), b.peer, ""))
				w.limitBandwidth()
				var calls sync.WaitGroup
				var onSent atomic.Int64
				for range 40 { // over two seconds' worth, each way
					onSent.Add(1)
					calls.Go(func() {
						defer onSent.Add(-1)
						if got, err := bulkEchoCall.Do(t.Context(), a.Endpoint, b.peer, make([]byte, 60_000)); err != nil || len(got) != 60_000 {
							t.Errorf("got %d bytes: %v", len(got), err)
						}
					})
				}
				defer calls.Wait()
				limit := 10 * rtt
				if level == "1" { // with one stream, control waits for the frame that is being written
					limit = 40 * rtt
				}
				for began := time.Now(); onSent.Load() > 0 || time.Since(began) < time.Second; time.Sleep(rtt) {
					within(t, limit, func() { check(t, a.echo(t.Context(), b.peer, string(make([]byte, 2000)))) })
				}
			})
		})
	}
}

func TestBulkNoticesKeepTheirOrder(t *testing.T) {
	onBoth(t, func(t *testing.T, w *world) {
		a, b := w.pair()
		for i := range wire.MaxDialNotices {
			bulkNotice.Send(a.Endpoint, b.peer, i)
		}
		for i := range wire.MaxDialNotices {
			if got := <-b.counted; got != i {
				t.Fatalf("notice %d came in place of %d", got, i)
			}
		}
	})
}

func TestAbandonedBulkCallIsCancelledAboveLevel1(t *testing.T) {
	onBoth(t, func(t *testing.T, w *world) {
		var waiting atomic.Int64
		serve := func(e *wire.Endpoint) {
			bulkWaitCall.Handle(e, func(ctx context.Context, _ wire.ID, _ none) (none, error) {
				waiting.Add(1)
				defer waiting.Add(-1)
				<-ctx.Done()
				return none{}, ctx.Err()
			})
		}
		a := w.start(1, "a")
		for want, to := range []*node{w.start(2, "b", serve), w.startOld(3, "old", serve)} {
			ctx, cancel := context.WithCancel(t.Context())
			time.AfterFunc(time.Second, cancel)
			if _, err := bulkWaitCall.Do(ctx, a.Endpoint, to.peer, none{}); !errors.Is(err, context.Canceled) {
				t.Fatalf("got %v", err)
			}
			if waitForDelivery(); waiting.Load() != int64(want) {
				t.Fatalf("%d handlers wait, want %d", waiting.Load(), want)
			}
		}
	})
}

func TestLimitedTransferWaitsForASlot(t *testing.T) {
	onBoth(t, func(t *testing.T, w *world) {
		a, b := w.pair()
		limited := wire.Transfer[none]{Name: waitTransfer.Name, Limit: 1}
		first, err := limited.Open(t.Context(), a.Endpoint, b.peer, none{})
		check(t, err)
		brief, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		if _, err := limited.Open(brief, a.Endpoint, b.peer, none{}); !errors.Is(err, wire.ErrBusy) || !errors.Is(err, wire.ErrUnsent) {
			t.Fatalf("got %v, want ErrBusy and ErrUnsent", err)
		}
		check(t, a.echoBlocks(t.Context(), b.peer, 1, 1))
		time.AfterFunc(time.Second, first.Close)
		second, err := limited.Open(t.Context(), a.Endpoint, b.peer, none{})
		check(t, err)
		second.Close()
	})
}
