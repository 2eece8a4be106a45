package objects

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/michord/michord"
)

func TestDropSparesABodyStampedSinceItWasJudged(t *testing.T) {
	bothSizes(t, func(t *testing.T, w *world, b body) {
		h := w.holding(1, b)[0]
		check(t, errors.Join(h.SetStamp(t.Context(), h.Peer, b.ID, 20), h.Drop(b.Header)))
		h.wantHolding(t, b)
		check(t, errors.Join(h.Drop(h.header(t, b.ID)), h.Drop(b.Header)))
		h.wantHolding(t)
		wantError(t, h.SetStamp(t.Context(), h.Peer, b.ID, 30), michord.ErrNotFound)
	})
}

func TestSetStampWaitsForOneThatWasGivenUp(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		b := newBody(1, 1000)
		publisher, h := w.start(), w.holding(1, b)[0]
		h.drive.before(func(string) error { time.Sleep(time.Second); return nil })
		ctx, cancel := context.WithTimeout(t.Context(), time.Second/2)
		defer cancel()
		wantError(t, publisher.SetStamp(ctx, h.Peer, b.ID, 20), context.DeadlineExceeded)
		check(t, publisher.SetStamp(t.Context(), h.Peer, b.ID, 30))
		// An AdvanceStamp that arrives late must not undo the stamp that a write relies on.
		if check(t, publisher.AdvanceStamp(t.Context(), h.Peer, b.ID, 20)); h.header(t, b.ID).Stamp != 30 {
			t.Errorf("the stamp is %d", h.header(t, b.ID).Stamp)
		}
	})
}

func TestRequestToOwnHungDiskEnds(t *testing.T) {
	for name, request := range map[string]func(context.Context, *holder, body) error{
		"set stamp": func(ctx context.Context, h *holder, b body) error { return h.SetStamp(ctx, h.Peer, b.ID, 20) },
		"discard":   func(ctx context.Context, h *holder, b body) error { return h.Discard(ctx, h.Peer, b.ID) },
		"copy": func(ctx context.Context, h *holder, b body) error {
			b.Stamp++
			return h.Copy(ctx, h.Peer, b.copyRequest(h))
		},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(t *testing.T, w *world) {
				b := newBody(1, 1000)
				h, began := w.holding(1, b)[0], time.Now()
				h.drive.before(func(string) error { time.Sleep(time.Minute); return nil })
				ctx, cancel := context.WithTimeout(t.Context(), time.Second)
				defer cancel()
				if err := request(ctx, h, b); err == nil || time.Since(began) > time.Second {
					t.Errorf("it ended after %v: %v", time.Since(began), err)
				}
				h.drive.before(nil)
				time.Sleep(time.Minute)
			})
		})
	}
}

func TestSetStampAndDropNeverBothWin(t *testing.T) {
	bothSizes(t, func(t *testing.T, w *world, b body) {
		h, outcomes := w.start(), map[bool]int{}
		h.drive.before(func(string) error { time.Sleep(time.Second); return nil })
		for lead := range 15 {
			check(t, h.put(t, h, b))
			stamped := make(chan error)
			go func() {
				time.Sleep(time.Duration(lead) * time.Second / 2)
				stamped <- h.SetStamp(t.Context(), h.Peer, b.ID, 20)
			}()
			time.Sleep(3 * time.Second)
			_ = h.Drop(b.Header) // it may find the body busy
			kept := <-stamped == nil
			if outcomes[kept]++; kept {
				h.wantHolding(t, b)
				check(t, h.Drop(h.header(t, b.ID)))
			}
			h.wantHolding(t)
		}
		if len(outcomes) != 2 {
			t.Errorf("one side always won: %v", outcomes)
		}
	})
}

func TestPublishedBodyIsNeitherSetBackNorDiscarded(t *testing.T) {
	bothSizes(t, func(t *testing.T, w *world, b body) {
		for published, stamp := range map[bool]int64{false: 5, true: b.Stamp} {
			b.Published = published
			h := w.holding(1, b)[0]
			if check(t, h.SetStamp(t.Context(), h.Peer, b.ID, 5)); h.header(t, b.ID).Stamp != stamp {
				t.Errorf("published: %v; the stamp is %d", published, h.header(t, b.ID).Stamp)
			}
			if check(t, h.Discard(t.Context(), h.Peer, b.ID)); published {
				h.wantHolding(t, b)
			} else {
				h.wantHolding(t)
			}
		}
	})
}
