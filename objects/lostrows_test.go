package objects

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"testing"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/metrics"
)

// copyDirWithoutJournal is copyDir, with every row in the database's file.
func (h *holder) copyDirWithoutJournal(t *testing.T) (dir string) {
	dir, err := h.copyDir(t)
	check(t, err)
	db, err := disk.Open(dir, &drive{dir: dir}, slog.New(slog.DiscardHandler))
	check(t, err)
	check(t, db.Close()) // which empties the journals into the file
	return dir
}

// flipBit changes a database in place, at an offset from each occurrence of text.
func flipBit(t *testing.T, dir string, text []byte, offset int) {
	file, err := os.OpenFile(filepath.Join(dir, "michord.db"), os.O_RDWR, 0)
	check(t, err)
	content, err := io.ReadAll(file)
	check(t, err)
	for at := 0; bytes.Contains(content[at:], text); at += len(text) {
		at += bytes.Index(content[at:], text)
		_, err = file.WriteAt([]byte{content[at+offset] ^ 1}, int64(at+offset))
		check(t, err)
	}
	check(t, file.Close())
}

// restartCorrupted starts a holder from a copy of h that flipBit has changed.
func (w *world) restartCorrupted(h *holder, text []byte, offset int) *holder {
	dir := h.copyDirWithoutJournal(w.t)
	flipBit(w.t, dir, text, offset)
	return w.startIn(dir, metrics.Profile{})
}

func TestLostHeaderIsSearchedForUntilFound(t *testing.T) {
	bothSizes(t, func(t *testing.T, w *world, b body) {
		h, gone := w.holding(1, b)[0], newBody(2, 10)
		if !IsSmall(b.Size) { // as after a crash
			check(t, os.Rename(h.files.path(b.ID), h.files.transitPath(b.ID)))
		}
		h = w.restartCorrupted(h, []byte(b.Key), 0)
		if missing, err := h.Audit(t.Context(), h.Peer, []ID{b.ID}); err != nil || len(missing) != 1 || !h.hasLostHeaders() {
			t.Fatalf("it lacks %v: %v", missing, err)
		}
		check(t, h.Drop(b.Header))
		wantError(t, h.RecoverLostRows(t.Context(), func(context.Context) error { return io.EOF }), io.EOF)
		if damaged := h.cfg.DB.Damaged(); len(damaged) > 0 || !h.hasLostHeaders() {
			t.Fatalf("the buckets %v are damaged, or the search is forgotten", damaged)
		}
		check(t, h.RecoverLostRows(t.Context(), func(ctx context.Context) error {
			return errors.Join(h.RestoreHeader(ctx, b.Header), h.RestoreHeader(ctx, gone.Header))
		}))
		if h.wantHolding(t, b); h.hasLostHeaders() {
			t.Error("the search is still due")
		}
		h.wantDamaged(t, gone, true)
		check(t, h.Drop(gone.Header))
		h.wantDamaged(t, b, false)
	})
}

func TestWalkThatMeetsALostHeaderIsNotWhole(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		b := newBody(1, 1000)
		h := w.startIn(w.holding(1, b)[0].copyDirWithoutJournal(t), metrics.Profile{})
		walk := func(want bool) {
			t.Helper()
			if whole, err := h.WalkAll(func([]Header) bool { return true }); err != nil || whole != want {
				t.Fatalf("the walk is whole: %v; %v", whole, err)
			}
		}
		walk(true)
		flipBit(t, h.drive.dir, []byte(b.Key), 0)
		if h.hasLostHeaders() {
			t.Fatal("the damage is known before anything has read it")
		}
		walk(false)
		check(t, h.RecoverLostRows(t.Context(), func(ctx context.Context) error { return h.RestoreHeader(ctx, b.Header) }))
		walk(true)
	})
}

func TestLostSmallBodyIsADamagedCopy(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		b := newBody(1, 1000)
		valid := w.holding(1, b)[0]
		h := w.restartCorrupted(valid, b.data, -1)
		if len(h.cfg.DB.Damaged()) != 1 {
			t.Fatal("the database has no gap")
		}
		check(t, h.RecoverLostRows(t.Context(), func(context.Context) error { return errors.New("no header is lost") }))
		if h.wantDamaged(t, b, true); len(h.cfg.DB.Damaged()) > 0 {
			t.Error("the gap is still open")
		}
		check(t, h.Copy(t.Context(), h.Peer, b.copyRequest(valid)))
		h.wantHolding(t, b)
	})
}

func TestCopyKeepsUndamagedBytesThatHaveNoHeader(t *testing.T) {
	bothSizes(t, func(t *testing.T, w *world, b body) {
		h := w.restartCorrupted(w.holding(1, b)[0], []byte(b.Key), 0)
		other := b
		other.SHA256[0]++
		wantError(t, h.Copy(t.Context(), h.Peer, other.copyRequest(h)), ErrNoSource)
		check(t, h.Copy(t.Context(), h.Peer, b.copyRequest(h)))
		h.wantHolding(t, b)
	})
}
