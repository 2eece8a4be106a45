package objects

import (
	"log/slog"
	"os"
	"slices"
	"strings"
	"testing"
)

func TestAFileWithoutAHeaderIsKeptAndReportedOnce(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		h, other := w.start(), w.start()
		var log strings.Builder
		h.cfg.Log = slog.New(slog.NewTextHandler(&log, nil))
		check(t, h.FindOrphanFiles(t.Context()))
		valid, damaged, missing := newBody(1, 2*ChunkSize), newBody(2, 2*ChunkSize), newBody(3, 2*ChunkSize)
		for _, b := range []body{valid, damaged, missing} {
			check(t, h.put(t, h, b))
		}
		h.overwrite(t, headerBucket, damaged.ID, []byte("not CBOR"))
		h.overwrite(t, headerBucket, missing.ID, nil)
		want := []string{h.files.path(damaged.ID), h.files.path(missing.ID)}
		for range 2 {
			check(t, h.FindOrphanFiles(t.Context()))
		}
		if got := h.OrphanFiles(); !slices.Equal(got, want) {
			t.Errorf("the orphans are %q, want %q", got, want)
		}
		if text := log.String(); strings.Count(text, "WARN") != 2 || !strings.Contains(text, damaged.ID.String()) || !strings.Contains(text, missing.ID.String()) {
			t.Errorf("the log is:\n%s", text)
		}

		check(t, h.put(t, other, damaged))
		check(t, h.Copy(t.Context(), h.Peer, damaged.copyRequest(other)))
		check(t, os.Remove(want[1]))
		if got := h.OrphanFiles(); got != nil {
			t.Errorf("with one replaced and one deleted, the orphans are %q", got)
		}
	})
}
