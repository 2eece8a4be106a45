package objects

import (
	"testing"
	"time"
)

// The sweep and the scrub go back to the old bodies only when a walk ends.
func TestWalkEndsWhileBodiesArrive(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		h := w.start()
		arrive := func() {
			time.Sleep(10 * time.Millisecond)
			b := newBody(1, 10)
			b.ID = h.NewID(b.Size, time.Now())
			check(t, h.PutSmall(t.Context(), h.Peer, b.Header, 0, b.data))
		}
		for range 10 {
			arrive()
		}
		pages := 0
		check(t, h.Walk(ID{}, func([]Header) bool {
			arrive()
			pages++
			return pages < 200
		}))
		if pages == 200 {
			t.Errorf("a walk of 10 bodies had not ended after %d pages", pages)
		}
	})
}
