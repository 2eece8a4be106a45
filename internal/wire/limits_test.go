package wire_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/michord/michord/internal/wire"
)

func TestOversizeMessagesAreRefusedAndTheLinkStays(t *testing.T) {
	onBoth(t, func(t *testing.T, w *world) {
		a, b := w.pair()
		const words = "past the limit of 8388608"
		bystander := a.wait(t.Context(), b.peer, nil)
		huge := make([]byte, wire.MaxFrame+1)

		wantUnsent(t, a.echo(t.Context(), b.peer, string(huge)), words)
		_, err := zerosCall.Do(t.Context(), a.Endpoint, b.peer, wire.MaxFrame)
		wantMayHaveRun(t, err, words)
		wire.Notice[[]byte](countNotice).Send(a.Endpoint, b.peer, huge)
		_, err = wire.Transfer[[]byte](echoTransfer).Open(t.Context(), a.Endpoint, b.peer, huge)
		wantUnsent(t, err, words)

		s, err := echoTransfer.Open(t.Context(), a.Endpoint, b.peer, none{})
		check(t, err)
		defer s.Close()
		wantMayHaveRun(t, s.WriteBlock(huge), words)
		_, err = s.ReadBlock(nil) // the handler heard of it, and gave up
		wantMayHaveRun(t, err, words)

		largest, err := zerosCall.Do(t.Context(), a.Endpoint, b.peer, wire.MaxFrame-64)
		if check(t, err); len(largest) != wire.MaxFrame-64 {
			t.Errorf("got %d bytes", len(largest))
		}
		b.release()
		check(t, <-bystander)
	})
}

func TestHandlersAreBoundedForEachPeerAndInAll(t *testing.T) {
	inMemory(t, func(t *testing.T, w *world) {
		server := w.start(1, "server")
		refused := func(n *node) {
			within(t, 5*rtt, func() {
				wantUnsent(t, n.echo(t.Context(), server.peer, ""), "too busy")
				wantUnsent(t, n.echoBlocks(t.Context(), server.peer, 1, 1), "too busy")
			})
		}
		var results []<-chan error
		for i := range wire.MaxHandlers / wire.MaxHandlersPerPeer {
			caller := w.start(3+i, fmt.Sprint(i))
			for range wire.MaxHandlersPerPeer {
				results = append(results, caller.wait(t.Context(), server.peer, nil))
			}
			waitForDelivery()
			check(t, caller.Verify(t.Context(), server.peer)) // a new link brings no new share
			refused(caller)
		}
		late := w.start(2, "late")
		refused(late)
		server.release()
		for _, result := range results {
			check(t, <-result)
		}
		check(t, late.echo(t.Context(), server.peer, ""))
	})
}

func TestBytesOfRequestsAreBoundedForEachPeer(t *testing.T) {
	inMemory(t, func(t *testing.T, w *world) {
		a, server := w.pair()
		payload := make([]byte, wire.MaxFrame-64)
		var results []<-chan error
		for range wire.MaxRequestedPerPeer / wire.MaxFrame {
			results = append(results, a.wait(t.Context(), server.peer, payload))
		}
		waitForDelivery()
		text := strings.Repeat("x", 10_000)
		wantUnsent(t, a.echo(t.Context(), server.peer, text), "too busy")
		check(t, w.start(3, "other").echo(t.Context(), server.peer, text))
		server.release()
		for _, result := range results {
			check(t, <-result)
		}
		check(t, a.echo(t.Context(), server.peer, text))
	})
}

func openAllStreams(t *testing.T, a, b *node, m wire.Transfer[none]) (streams []*wire.Stream) {
	for range wire.MaxStreams {
		s, err := m.Open(t.Context(), a.Endpoint, b.peer, none{})
		check(t, err)
		t.Cleanup(s.Close)
		streams = append(streams, s)
	}
	waitForDelivery()
	return streams
}

func TestTransfersAreBounded(t *testing.T) {
	onBoth(t, func(t *testing.T, w *world) {
		a, b := w.pair()
		streams := openAllStreams(t, a, b, echoTransfer)
		within(t, 0, func() { wantUnsent(t, a.echoBlocks(t.Context(), b.peer, 1, 1), "limit of transfers") })
		check(t, a.echo(t.Context(), b.peer, "calls go on"))
		check(t, b.echoBlocks(t.Context(), a.peer, 1, 1))
		streams[0].Close()
		check(t, a.echoBlocks(t.Context(), b.peer, 1, 1))
	})
}

func TestTransfersThatThePeerStillServesCount(t *testing.T) {
	overQUIC(t, func(t *testing.T, w *world) {
		a, b := w.pair()
		for _, s := range openAllStreams(t, a, b, waitTransfer) {
			s.Close()
		}
		within(t, wire.DialTimeout, func() { wantUnsent(t, a.echoBlocks(t.Context(), b.peer, 1, 1), "limit of transfers") })
		b.release()
		check(t, a.echoBlocks(t.Context(), b.peer, 1, 1))
	})
}

func TestQueueToASlowPeerIsBounded(t *testing.T) {
	overQUIC(t, func(t *testing.T, w *world) {
		a, b := w.pair()
		check(t, a.echo(t.Context(), b.peer, ""))
		w.kill(2)
		send := func(size int) error {
			ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
			defer cancel()
			return <-a.wait(ctx, b.peer, make([]byte, size))
		}
		queued := 0
		for _, size := range []int{1 << 20, 64 << 10, 2 << 10} {
			for !errors.Is(send(size), wire.ErrUnsent) {
				if queued += size; queued > wire.MaxQueued+1<<20 { // the first is being written
					t.Fatalf("%d bytes were queued", queued)
				}
			}
		}
		wantUnsent(t, send(2<<10), "not keeping up")
		for range 100 { // refusals and pings still have room
			wantMayHaveRun(t, send(100), "no reply")
		}
	})
}

func TestNoticesThatWaitForADialAreBounded(t *testing.T) {
	inMemory(t, func(t *testing.T, w *world) {
		bulk := wire.Notice[[]byte]{Name: "bulk"}
		bulks := make(chan none, 3)
		a, b := w.pair()
		c := w.start(3, "c", func(e *wire.Endpoint) { bulk.Handle(e, func(wire.ID, []byte) { bulks <- none{} }) })
		for i := range 2 * wire.MaxDialNotices {
			countNotice.Send(a.Endpoint, b.peer, i)
		}
		for range 3 {
			bulk.Send(a.Endpoint, c.peer, make([]byte, wire.MaxFrame*2/5))
		}
		if waitForDelivery(); len(b.counted) != wire.MaxDialNotices || len(bulks) != 2 {
			t.Errorf("%d small and %d large notices arrived", len(b.counted), len(bulks))
		}
	})
}
