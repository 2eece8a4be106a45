package objects

import (
	"context"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/chunk"
)

func TestUploadCutShortLeavesNothing(t *testing.T) {
	b := newBody(1, 3*ChunkSize)
	type cut struct {
		*world
		publisher *holder
		upload    *Upload
		cancel    func()
	}
	garbled := func(t *testing.T, u *Upload, h Header, chunks ...chunk.Chunk) {
		for _, c := range chunks {
			check(t, u.Write(c))
		}
		if err := u.Finish(h); err == nil || !strings.Contains(err.Error(), "garbled") {
			t.Errorf("got %v", err)
		}
	}
	for name, end := range map[string]func(*testing.T, cut){
		"closed":         func(_ *testing.T, c cut) { c.upload.Close() },
		"cancelled":      func(_ *testing.T, c cut) { c.cancel() },
		"publisher dies": func(_ *testing.T, c cut) { c.net.Crash(c.publisher.index); time.Sleep(10 * time.Second) },
		"chunk left out": func(t *testing.T, c cut) { garbled(t, c.upload, b.Header, b.chunk(1)) },
		"out of order":   func(t *testing.T, c cut) { garbled(t, c.upload, b.Header, b.chunk(2), b.chunk(1)) },
		"short chunk within": func(t *testing.T, c cut) {
			h := b.Header
			h.Size = 2*ChunkSize + 1
			garbled(t, c.upload, h, chunk.New(b.ID, 1, []byte{1}), b.chunk(2))
		},
		"another header": func(t *testing.T, c cut) {
			garbled(t, c.upload, newBody(2, 3*ChunkSize).Header, b.chunk(1), b.chunk(2))
		},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(t *testing.T, w *world) {
				publisher, h := w.start(), w.start()
				ctx, cancel := context.WithCancel(t.Context())
				defer cancel()
				u, err := publisher.Upload(ctx, h.Peer, b.ID, b.Size, 0)
				check(t, err)
				defer u.Close()
				check(t, u.Write(b.chunk(0)))
				if waitForDelivery(); len(bodyFiles(h.drive.dir)) != 1 {
					t.Fatal("the upload has no file yet")
				}
				end(t, cut{w, publisher, u, cancel})
				waitForDelivery()
				h.wantHolding(t)
				check(t, h.put(t, h, b))
			})
		})
	}
}

func TestGarbledSmallBodyIsRefused(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		publisher, h, b, large := w.start(), w.start(), newBody(1, 10), newBody(2, ChunkSize+1)
		for _, wrong := range []body{{b.Header, b.data[1:]}, {b.Header, newBody(3, 10).data}, large} {
			if publisher.PutSmall(t.Context(), h.Peer, wrong.Header, 0, wrong.data) == nil {
				t.Errorf("it took %d wrong bytes", len(wrong.data))
			}
		}
		h.wantHolding(t)
	})
}

func TestFullDiskAtEachStepLeavesNothing(t *testing.T) {
	bothSizes(t, func(t *testing.T, w *world, b body) {
		for failing := 0; ; failing++ {
			h, steps := w.start(), 0
			h.drive.before(func(string) error {
				if steps++; steps > failing {
					return syscall.ENOSPC
				}
				return nil
			})
			err := h.put(t, h, b)
			if steps <= failing {
				check(t, err)
				return
			}
			wantError(t, err, michord.ErrNoRoom)
			h.wantHolding(t)
		}
	})
}

func TestBodyThatArrivesAgainKeepsItsStampAndContent(t *testing.T) {
	bothSizes(t, func(t *testing.T, w *world, b body) {
		published := b
		published.Stamp, published.Published = 99, true
		h := w.holding(1, published)[0]
		if check(t, h.put(t, h, b)); h.header(t, b.ID) != published.Header {
			t.Errorf("the header became %+v", h.header(t, b.ID))
		}
		if h.put(t, h, newBody(1, len(b.data)+1)) == nil {
			t.Error("another body took its id")
		}
		h.wantHolding(t, b)
	})
}
