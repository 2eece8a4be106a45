package objects

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/michord/michord/metrics"
)

// crashes runs act, and returns a holder restarted from the directory as it was
// before each flush and commit, and last from what it was afterwards.
func (w *world) crashes(h *holder, act func() error) (restarted []*holder) {
	var images []string
	take := func(string) error {
		dir, err := h.copyDir(w.t)
		images = append(images, dir)
		return err
	}
	h.drive.before(take)
	check(w.t, errors.Join(act(), take("")))
	h.drive.before(nil)
	for _, dir := range images {
		restarted = append(restarted, w.startIn(dir, metrics.Profile{}))
	}
	return restarted
}

func TestCrashAtEachStepOfAnUploadAndADrop(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		h, b := w.start(), newBody(1, 2*ChunkSize)
		uploads := w.crashes(h, func() error { return h.put(t, h, b) })
		drops := w.crashes(h, func() error { return h.Drop(b.Header) })
		if len(uploads) < 4 || len(drops) < 3 {
			t.Fatalf("only %d and %d steps were seen", len(uploads), len(drops))
		}
		// In each, the commit is the last step.
		for _, h := range append(uploads[:len(uploads)-1:len(uploads)-1], drops[len(drops)-1]) {
			h.wantHolding(t)
		}
		for _, h := range append(drops[:len(drops)-1], uploads[len(uploads)-1]) {
			h.wantHolding(t, b)
		}
	})
}

func TestCrashAfterTheCommit(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		kept, dropped := newBody(1, 2*ChunkSize), newBody(2, 2*ChunkSize)
		h := w.holding(1, kept)[0]
		check(t, h.put(t, h, dropped))
		for _, b := range []body{kept, dropped} {
			check(t, os.Rename(h.files.path(b.ID), h.files.transitPath(b.ID)))
		}
		h.overwrite(t, headerBucket, dropped.ID, nil)
		dir, err := h.copyDir(t)
		check(t, err)
		w.startIn(dir, metrics.Profile{}).wantHolding(t, kept)
	})
}

func TestCrashAtEachStepOfRepairKeepsTheUndamagedChunks(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		b := newBody(1, 2*ChunkSize)
		holders := w.holding(2, b)
		h := holders[0]
		h.corrupt(t, b, 1)
		repair := func(h *holder) error { return h.Copy(t.Context(), h.Peer, b.copyRequest(h, holders[1])) }
		holders[1].corrupt(t, b, 0)
		for _, restarted := range w.crashes(h, func() error { return repair(h) }) {
			check(t, repair(restarted))
			restarted.wantHolding(t, b)
		}
	})
}

func TestEverythingIsFlushedBeforeItIsReliedOn(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		h, b := w.start(), newBody(1, 2*ChunkSize)
		shelf := filepath.Dir(h.files.path(b.ID))
		// Another upload has made these, but may not have flushed their names.
		check(t, errors.Join(os.MkdirAll(shelf, 0o700), os.Mkdir(h.files.transitDir(), 0o700)))
		var steps []string
		h.drive.before(func(path string) error { steps = append(steps, path); return nil })
		check(t, h.put(t, h, b))
		for _, path := range []string{h.drive.dir, h.files.transitPath(b.ID), h.files.transitDir(), filepath.Dir(shelf)} {
			if !slices.Contains(steps[:slices.Index(steps, "")], path) {
				t.Errorf("%s was not flushed before the commit: %q", path, steps)
			}
		}
		if check(t, h.put(t, h, b)); steps[len(steps)-1] != shelf {
			t.Errorf("a replacement was acknowledged before its move was flushed: %q", steps)
		}
		h.overwrite(t, headerBucket, b.ID, nil)
		if check(t, h.put(t, h, b)); steps[len(steps)-1] != shelf {
			t.Errorf("the replacement of a file without a header was not flushed: %q", steps)
		}
	})
}

func TestFailedDropKeepsTheBody(t *testing.T) {
	bothSizes(t, func(t *testing.T, w *world, b body) {
		h, fault := w.holding(1, b)[0], errors.New("the disk failed")
		h.drive.before(func(path string) error {
			if path == "" {
				return fault
			}
			return nil
		})
		wantError(t, h.Drop(b.Header), fault)
		h.wantHolding(t, b)
	})
}
