package objects

import (
	"bytes"
	"context"
	"io"
	"testing"
	"time"

	"github.com/michord/michord"
)

func TestSlowOrDeadHolderIsHedgedAround(t *testing.T) {
	for _, fault := range []string{"slow", "dead", "dead while linked"} {
		t.Run(fault, func(t *testing.T) {
			bothSizes(t, func(t *testing.T, w *world, b body) {
				reader, holders := w.start(), w.holding(2, b)
				limit := hedgeAfter + 4*unknownRTT + 2*rtt
				switch fault {
				case "slow":
					w.far[holders[0].index] = 3 * time.Second
				case "dead while linked":
					reader.wantBody(t, b, holders[0])
					limit = hedgeAfter + 6*rtt
					fallthrough
				default:
					w.net.Crash(holders[0].index)
				}
				began := time.Now()
				if reader.wantBody(t, b, holders...); time.Since(began) > limit {
					t.Errorf("the read took %v, want at most %v", time.Since(began), limit)
				}
			})
		})
	}
}

func TestPromptHolderIsTheOnlyOneAsked(t *testing.T) {
	bothSizes(t, func(t *testing.T, w *world, b body) {
		holders := w.holding(2, b)
		w.start().wantBody(t, b, holders...)
		waitForDelivery()
		for i, want := range []int64{b.Size, 0} {
			if got := holders[i].cfg.Meter.Report(holders[i].Usage()).Served; got != want {
				t.Errorf("holder %d served %d bytes, want %d", i, got, want)
			}
		}
	})
}

func TestReadGoesOnWhenItsHolderDiesMidway(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		b := newBody(1, 6<<20) // more than a stream's window
		holders := w.holding(2, b)
		r, err := w.start().Read(t.Context(), b.from(holders...))
		check(t, err)
		defer r.Close()
		w.net.Crash(holders[0].index)
		began := time.Now()
		if got, err := io.ReadAll(r); err != nil || !bytes.Equal(got, b.data) || time.Since(began) > stallAfter+10*rtt {
			t.Errorf("got %d bytes after %v, %v", len(got), time.Since(began), err)
		}
	})
}

func TestReadEndsWithItsContext(t *testing.T) {
	bothSizes(t, func(t *testing.T, w *world, b body) {
		reader, holders := w.start(), w.holding(2, b)
		w.net.Block(func(int, int) bool { return true })
		ctx, cancel := context.WithTimeout(t.Context(), 2*time.Second)
		defer cancel()
		began := time.Now()
		_, err := reader.Read(ctx, b.from(holders...))
		if wantError(t, err, michord.ErrUnavailable); time.Since(began) != 2*time.Second {
			t.Errorf("it ended after %v", time.Since(began))
		}
	})
}
