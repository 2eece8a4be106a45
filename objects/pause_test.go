package objects

import (
	"bytes"
	"io"
	"testing"
	"time"
)

func TestPausedReaderGivesUpItsStreamAndGoesOn(t *testing.T) {
	for name, others := range map[string]int64{"among the few": 0, "among many": maxPaused} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(t *testing.T, w *world) {
				b := newBody(1, 12*ChunkSize+7)
				reader, h := w.start(), w.holding(1, b)[0]
				check(t, reader.paused.Acquire(t.Context(), others))
				r, err := reader.Read(t.Context(), b.from(h))
				check(t, err)
				var got bytes.Buffer
				for _, size := range []int64{0, 10, ChunkSize, 3 * ChunkSize} {
					_, err := io.CopyN(&got, r, size)
					check(t, err)
					time.Sleep(time.Minute)
				}
				first := r.current
				_, err = got.ReadFrom(r)
				if check(t, err); !bytes.Equal(got.Bytes(), b.data) || (r.current == first) != (others == 0) {
					t.Errorf("read %d bytes of %d; the stream was kept: %v", got.Len(), b.Size, r.current == first)
				}
				if check(t, r.Close()); !reader.paused.TryAcquire(maxPaused - others) {
					t.Error("a closed reader still counts as paused")
				}
			})
		})
	}
}
