package objects

import (
	"errors"
	"testing"
	"time"

	"github.com/michord/michord"
)

func TestDropSparesABodyStampedSinceItWasJudged(t *testing.T) {
	bothSizes(t, func(t *testing.T, w *world, b body) {
		h := w.holding(1, b)[0]
		check(t, errors.Join(h.Restamp(t.Context(), h.Peer, b.ID, 20), h.Drop(b.Header)))
		h.wantHolding(t, b)
		check(t, errors.Join(h.Drop(h.header(t, b.ID)), h.Drop(b.Header)))
		h.wantHolding(t)
		wantError(t, h.Restamp(t.Context(), h.Peer, b.ID, 30), michord.ErrNotFound)
	})
}

func TestRestampAndDropNeverBothWin(t *testing.T) {
	bothSizes(t, func(t *testing.T, w *world, b body) {
		h, outcomes := w.start(), map[bool]int{}
		h.drive.before(func(string) error { time.Sleep(time.Second); return nil })
		for lead := range 15 {
			check(t, h.put(t, h, b))
			restamped := make(chan error)
			go func() {
				time.Sleep(time.Duration(lead) * time.Second / 2)
				restamped <- h.Restamp(t.Context(), h.Peer, b.ID, 20)
			}()
			time.Sleep(3 * time.Second)
			_ = h.Drop(b.Header) // it may find the body busy
			kept := <-restamped == nil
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
			if check(t, h.Restamp(t.Context(), h.Peer, b.ID, 5)); h.header(t, b.ID).Stamp != stamp {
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
