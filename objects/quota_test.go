package objects

import (
	"errors"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/tasks"
	"github.com/michord/michord/metrics"
)

func TestConcurrentArrivalsNeverOverfill(t *testing.T) {
	const fit, large = 5, 3 * ChunkSize
	for name, c := range map[string]struct {
		policy        metrics.Policy
		disk          int64
		size, atLeast int
	}{
		"capacity, small":        {policy: metrics.Policy{Capacity: fit*1000 + 999}, size: 1000},
		"capacity, large":        {policy: metrics.Policy{Capacity: fit * large}, size: large, atLeast: large},
		"capacity, size unknown": {policy: metrics.Policy{Capacity: fit * large}, size: large},
		"capacity, size wrong":   {policy: metrics.Policy{Capacity: fit * large}, size: large, atLeast: -1 << 30},
		"objects":                {policy: metrics.Policy{MaxObjects: fit}, size: large, atLeast: large},
		"disk":                   {disk: fit * large, size: large, atLeast: large},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(t *testing.T, w *world) {
				publisher, h := w.start(), w.startWith(c.policy)
				if c.disk > 0 {
					h.drive.room.Store(c.disk)
				}
				h.drive.before(func(string) error { time.Sleep(time.Second); return nil }) // so that all overlap
				var bodies, kept []body
				for i := range 4 * fit {
					bodies = append(bodies, newBody(i, c.size))
				}
				for i, err := range tasks.Map(bodies, len(bodies), func(b body) error {
					if IsSmall(b.Size) {
						return publisher.put(t, h, b)
					}
					return publisher.upload(t, h, b, int64(c.atLeast))
				}) {
					if err == nil {
						kept = append(kept, bodies[i])
					} else {
						wantError(t, err, michord.ErrNoRoom)
					}
				}
				// Bodies of unknown size may crowd each other out.
				if known := c.size == c.atLeast || IsSmall(int64(c.size)); len(kept) > fit || known && len(kept) < fit {
					t.Errorf("it took %d bodies, where %d fit", len(kept), fit)
				}
				h.wantHolding(t, kept...)
			})
		})
	}
}

func TestPolicyIsCheckedOnEveryWayIn(t *testing.T) {
	bothSizes(t, func(t *testing.T, w *world, b body) {
		source := w.holding(1, b)[0]
		for policy, want := range map[metrics.Policy]michord.Kind{
			{MaxObjectSize: b.Size - 1}: michord.ErrTooLarge,
			{Capacity: b.Size - 1}:      michord.ErrNoRoom,
			{MaxTTL: time.Hour}:         michord.ErrNoRoom,
		} {
			h := w.startWith(policy)
			wantError(t, source.put(t, h, b), want)
			wantError(t, source.upload(t, h, b, 0), want)
			wantError(t, source.Copy(t.Context(), h.Peer, b.copyRequest(source)), want)
			h.wantHolding(t)
		}
	})
}

func TestRepairNeedsRoomOnTheDiskButNotInThePolicy(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		b := newBody(1, 3*ChunkSize)
		source, h := w.holding(1, b)[0], w.startWith(metrics.Policy{Capacity: b.Size, MaxObjects: 1})
		repair := func() error { waitForDelivery(); return h.Copy(t.Context(), h.Peer, b.copyRequest(source)) }
		check(t, repair())
		h.drive.room.Store(b.Size + ChunkSize)
		check(t, repair()) // an undamaged copy needs none
		h.corrupt(t, b, 2)
		wantError(t, repair(), michord.ErrNoRoom)
		h.drive.room.Store(3 * b.Size)
		check(t, repair())
		h.wantHolding(t, b)
	})
}

func TestLeavingNodeFinishesArrivalsAndTakesNoMore(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		h, b := w.start(), newBody(1, 2*ChunkSize)
		u, err := h.Upload(t.Context(), h.Peer, b.ID, b.Size, 0)
		check(t, err)
		defer u.Close()
		if arriving := h.StopAccepting(); arriving != 1 {
			t.Errorf("%d bodies are arriving", arriving)
		}
		check(t, errors.Join(u.Write(b.chunk(0)), u.Write(b.chunk(1)), u.Finish(b.Header)))
		wantError(t, h.put(t, h, newBody(2, 1)), michord.ErrUnavailable)
		wantError(t, h.Copy(t.Context(), h.Peer, b.copyRequest(h)), michord.ErrUnavailable)
		wantError(t, h.SetStamp(t.Context(), h.Peer, b.ID, 20), michord.ErrUnavailable)
		h.wantHolding(t, b)
	})
}
