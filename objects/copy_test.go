package objects

import (
	"testing"
	"time"

	"github.com/michord/michord/internal/formats/codec"
	"github.com/michord/michord/metrics"
)

func TestCopyOfAHeldBodyOnlyUpdatesItsHeader(t *testing.T) {
	bothSizes(t, func(t *testing.T, w *world, b body) {
		h := w.holding(1, b)[0]
		higher := b.copyRequest() // with no source, since it needs none
		higher.Header.Stamp, higher.Header.Published = 20, true
		for _, o := range []CopyRequest{higher, b.copyRequest()} {
			if check(t, h.Copy(t.Context(), h.Peer, o)); h.header(t, b.ID) != higher.Header {
				t.Errorf("the header became %+v", h.header(t, b.ID))
			}
		}
		h.wantHolding(t, b)
	})
}

func TestCopyDoesNotVouchForWhatIsNotThere(t *testing.T) {
	for name, harm := range map[string]func(*testing.T, *holder, body){
		"corrupt":   harms["corrupt"],
		"missing":   harms["missing"],
		"truncated": harms["truncated"],
		"wrong header": func(t *testing.T, h *holder, b body) {
			b.SHA256[0]++
			h.overwrite(t, headerBucket, b.ID, codec.Encode(b.Header))
		},
	} {
		t.Run(name, func(t *testing.T) {
			bothSizes(t, func(t *testing.T, w *world, b body) {
				holders := w.holding(2, b)
				h := holders[0]
				harm(t, h, b)
				wantError(t, h.Copy(t.Context(), h.Peer, b.copyRequest(w.start())), ErrNoSource)
				check(t, h.Copy(t.Context(), h.Peer, b.copyRequest(holders[1])))
				h.wantHolding(t, b)
			})
		})
	}
}

func TestOnlyRepairIsPacedAndNoCopyCountsAsLoad(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		b := newBody(1, 24*ChunkSize)
		source := w.holding(1, b)[0]
		// Four chunks pass at once, and then two a second.
		for published, want := range map[bool]time.Duration{false: 0, true: 10 * time.Second} {
			h, o, began := w.startIn(t.TempDir(), metrics.Profile{Bandwidth: 4 * ChunkSize}), b.copyRequest(source), time.Now()
			o.Header.Published = published
			if check(t, h.Copy(t.Context(), h.Peer, o)); time.Since(began).Round(time.Second) != want {
				t.Errorf("published: %v; the copy took %v", published, time.Since(began))
			}
		}
		if served := source.cfg.Meter.Report(source.Usage()).Served; served != 0 {
			t.Errorf("%d bytes count as served", served)
		}
	})
}
