package placer_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"testing"
	"testing/iotest"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim"
	"github.com/michord/michord/internal/sim/simtest"
)

func TestSourcesErrorSaysNothingOfTheKey(t *testing.T) {
	run(t, 3, sim.Options{}, func(r simRing) {
		for given, want := range map[michord.Kind]michord.Kind{
			michord.ErrNotFound: michord.ErrInvalid, michord.ErrCondition: michord.ErrInvalid, michord.ErrUncertain: michord.ErrInvalid,
			michord.ErrNoRoom: michord.ErrInvalid, michord.ErrUnavailable: michord.ErrUnavailable,
		} {
			for _, start := range [][]byte{nil, large} {
				cause := given.Errorf("the source failed")
				_, err := r.Host(0).Node().Put(r.T.Context(), "key", io.MultiReader(bytes.NewReader(start), iotest.ErrReader(cause)), michord.PutOptions{})
				if michord.KindOf(err) != want || given != want && errors.Is(err, given) || !errors.Is(err, cause) {
					r.T.Errorf("a source's %q became %q: %v", given, michord.KindOf(err), err)
				}
			}
		}
	})
}

func TestCancelledPutSaysSoAtEveryStage(t *testing.T) {
	step := simtest.Scaled(3*time.Millisecond, 5*time.Millisecond)
	cause := errors.New("the caller's own reason")
	run(t, 5, sim.Options{DiskLatency: 5 * time.Millisecond}, func(r simRing) {
		for _, body := range [][]byte{[]byte("inline"), small, large[:simtest.Scaled(len(large), 200_000)]} {
			for after := time.Duration(0); ; after += step {
				ctx, cancel := context.WithCancelCause(r.T.Context())
				timer := time.AfterFunc(after, func() { cancel(cause) })
				_, err := r.Host(0).Node().Put(ctx, r.keyAwayFrom("n0"), bytes.NewReader(body), michord.PutOptions{IfAbsent: true})
				timer.Stop()
				if cancel(nil); err == nil {
					break
				}
				if kind := michord.KindOf(err); !errors.Is(err, context.Canceled) || kind != michord.ErrUnavailable && kind != michord.ErrUncertain {
					r.T.Fatalf("a put of %d bytes, cancelled after %v, gave %q: %v", len(body), after, kind, err)
				}
			}
		}

		// A source often fails with the context, in words of its own.
		ctx, cancel := context.WithCancel(r.T.Context())
		defer cancel()
		_, err := r.Host(0).Node().Put(ctx, "key", io.MultiReader(event(cancel), iotest.ErrReader(io.ErrClosedPipe)), michord.PutOptions{})
		if r.WantKind(err, michord.ErrUnavailable); !errors.Is(err, context.Canceled) {
			r.T.Errorf("with a source that failed too: %v", err)
		}
	})
}
