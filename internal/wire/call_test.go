package wire_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/wire"
)

func TestConcurrentCallsShareOneLink(t *testing.T) {
	onBoth(t, func(t *testing.T, w *world) {
		a, b := w.pair()
		slow := a.wait(t.Context(), b.peer, nil)
		var callers sync.WaitGroup
		for i := range 200 {
			callers.Go(func() {
				if err := a.echo(t.Context(), b.peer, fmt.Sprint(i)); err != nil {
					t.Error(err)
				}
			})
		}
		callers.Wait()
		check(t, b.echo(t.Context(), a.peer, "and back"))
		b.release()
		check(t, <-slow)
		if a.Links() != 1 || b.Links() != 1 {
			t.Errorf("the nodes have %d and %d links", a.Links(), b.Links())
		}
		if got, ok := a.RTT(b.Self()); !ok || got < rtt || got > 2*rtt {
			t.Errorf("RTT = %v, %v, want about %v", got, ok, rtt)
		}
	})
}

func TestHandlerKnowsItsCaller(t *testing.T) {
	onBoth(t, func(t *testing.T, w *world) {
		a, b := w.pair()
		for _, to := range []wire.Peer{{Addr: b.peer.Addr}, b.peer, a.peer} {
			if from, err := whoCall.Do(t.Context(), a.Endpoint, to, none{}); err != nil || from != a.Self() {
				t.Errorf("calling %v: %v, %v", to, from, err)
			}
		}
	})
}

func TestErrorKindsCross(t *testing.T) {
	onBoth(t, func(t *testing.T, w *world) {
		a, b := w.pair()
		for _, to := range []wire.Peer{b.peer, a.peer} {
			// With no kind, the handler wraps an ErrUnsent of its own.
			for _, kind := range []michord.Kind{michord.ErrNotFound, michord.ErrNoRoom, michord.ErrUncertain, ""} {
				_, called := failCall.Do(t.Context(), a.Endpoint, to, kind)
				s, err := failTransfer.Open(t.Context(), a.Endpoint, to, kind)
				check(t, err)
				_, read := s.ReadBlock(nil)
				s.Close()
				for _, err := range []error{called, read} {
					if err == nil || michord.KindOf(err) != kind || err.Error() != failure(kind).Error() || errors.Is(err, wire.ErrUnsent) {
						t.Errorf("kind %q came back as %q: %v", kind, michord.KindOf(err), err)
					}
				}
			}
		}
	})
}

func TestHugeErrorStillArrives(t *testing.T) {
	inMemory(t, func(t *testing.T, w *world) {
		rant := wire.Call[none, none]{Name: "rant"}
		a, b := w.start(1, "a"), w.start(2, "b", func(e *wire.Endpoint) {
			rant.Handle(e, func(context.Context, wire.ID, none) (none, error) {
				return none{}, michord.ErrInvalid.Errorf("%s", strings.Repeat("no", wire.MaxFrame))
			})
		})
		if _, err := rant.Do(t.Context(), a.Endpoint, b.peer, none{}); !errors.Is(err, michord.ErrInvalid) {
			t.Errorf("got %.40v", err)
		}
	})
}

func TestCallThatNeverRanIsUnsent(t *testing.T) {
	onBoth(t, func(t *testing.T, w *world) {
		a, b := w.pair()
		nobody := wire.Peer{ID: idOf("nobody"), Addr: w.addr(9)}
		within(t, wire.DialTimeout, func() { wantUnsent(t, a.echo(t.Context(), nobody, ""), "no michord node answers") })

		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		within(t, time.Second, func() { wantUnsent(t, a.echo(ctx, nobody, ""), nobody.Addr) })

		for _, to := range []wire.Peer{b.peer, a.peer} {
			for _, name := range []string{"missing", countNotice.Name, echoTransfer.Name} {
				_, err := wire.Call[none, none]{Name: name}.Do(t.Context(), a.Endpoint, to, none{})
				wantUnsent(t, err, "does not know")
			}
			wantUnsent(t, a.echo(ctx, to, ""), "deadline")
			_, err := echoTransfer.Open(ctx, a.Endpoint, to, none{})
			wantUnsent(t, err, "deadline")
		}
		check(t, a.Close())
		wantUnsent(t, a.echo(t.Context(), b.peer, ""), "stopping")
		if ran := a.ran.Load() + b.ran.Load(); ran != 0 {
			t.Errorf("%d unsent calls ran", ran)
		}
	})
}

func TestCallWithoutReplyMayHaveRun(t *testing.T) {
	onBoth(t, func(t *testing.T, w *world) {
		a, b := w.pair()
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		// A slow handler is not a silent link.
		wantMayHaveRun(t, <-a.wait(ctx, b.peer, nil), "deadline")
		if waitForDelivery(); b.waiting.Load() != 0 {
			t.Error("the handler outlived its caller's deadline")
		}

		result := a.wait(t.Context(), b.peer, nil)
		waitForDelivery()
		check(t, b.Close())
		if b.waiting.Load() != 0 {
			t.Error("Close did not wait for the handler")
		}
		within(t, 2*rtt, func() { wantMayHaveRun(t, <-result, "link went down") })
	})
}

func TestNoticesKeepTheirOrder(t *testing.T) {
	onBoth(t, func(t *testing.T, w *world) {
		a, b := w.pair()
		// The first wait for the dial, and the rest follow a call on the link.
		const count = 2000
		for i := range count {
			if i == wire.MaxDialNotices {
				check(t, a.echo(t.Context(), b.peer, ""))
			}
			countNotice.Send(a.Endpoint, b.peer, i)
		}
		for i := range count {
			if got := <-b.counted; got != i {
				t.Fatalf("notice %d came in place of %d", got, i)
			}
		}
	})
}
