package objects

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"io"
	"math"
	"math/rand/v2"
	"runtime"
	"testing"
	"testing/iotest"
	"time"

	"pgregory.net/rapid"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/chunk"
	"github.com/michord/michord/internal/wire"
	"github.com/michord/michord/metrics"
)

var sizes = []int{0, 1, ChunkSize - 1, ChunkSize, ChunkSize + 1, 2 * ChunkSize, 5*ChunkSize + 123}

func TestEverySizeIsStoredCopiedAndDropped(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		publisher, first, second := w.start(), w.start(), w.start()
		var bodies []body
		for i, size := range sizes {
			b := newBody(i, size)
			bodies = append(bodies, b)
			check(t, publisher.put(t, first, b))
			check(t, publisher.Copy(t.Context(), second.Peer, b.copyRequest(first)))
			publisher.wantBody(t, b, second)
		}
		dir, err := first.copyDir(t)
		check(t, err)
		for _, h := range []*holder{first, second, w.startIn(dir, metrics.Profile{})} {
			h.wantHolding(t, bodies...)
			for _, b := range bodies {
				check(t, h.Drop(b.Header))
			}
			h.wantHolding(t)
		}
	})
}

func TestRangesMatchTheSlice(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		reader, h := w.start(), w.start()
		var bodies []body
		for i, size := range sizes[1:] {
			bodies = append(bodies, newBody(i, size))
			check(t, h.put(t, h, bodies[i]))
		}
		type span struct {
			body     int
			from, to int64
		}
		spans := rapid.Custom(func(t *rapid.T) (s span) {
			s.body = rapid.IntRange(0, len(bodies)-1).Draw(t, "body")
			size := bodies[s.body].Size
			place := func(low, high int64) int64 {
				nearEdge := rapid.Int64Range(0, chunk.Count(size)).Draw(t, "chunk")*ChunkSize + rapid.Int64Range(-1, 1).Draw(t, "off")
				return rapid.OneOf(rapid.Int64Range(low, high), rapid.Just(min(max(nearEdge, low), high))).Draw(t, "place")
			}
			s.from = place(0, size-1)
			s.to = place(s.from+1, size)
			return s
		})
		for seed := range 300 {
			s := spans.Example(seed)
			b := bodies[s.body]
			opts := b.from(h)
			opts.Offset, opts.Length = s.from, s.to-s.from
			if got, err := reader.get(t, opts); err != nil || !bytes.Equal(got, b.data[s.from:s.to]) {
				t.Fatalf("bytes %d to %d of %d: got %d bytes, %v", s.from, s.to, b.Size, len(got), err)
			}
		}
	})
}

func TestReaderGivesTheHeaderAndBehaves(t *testing.T) {
	bothSizes(t, func(t *testing.T, w *world, b body) {
		opts := b.from(w.holding(1, b)...)
		opts.SHA256 = nil // as with a ref
		r, err := w.start().Read(t.Context(), opts)
		if check(t, err); r.Header != b.Header {
			t.Errorf("got the header %+v", r.Header)
		}
		check(t, errors.Join(iotest.TestReader(r, b.data), r.Close()))
		_, err = r.Read(make([]byte, 1))
		wantError(t, err, io.ErrClosedPipe)
	})
}

func TestPartOutsideTheBodyIsInvalid(t *testing.T) {
	bothSizes(t, func(t *testing.T, w *world, b body) {
		h := w.holding(1, b)[0]
		for _, part := range [][2]int64{{-1, 2}, {0, -1}, {0, 0}, {1, b.Size}, {b.Size + 1, 1}, {1, math.MaxInt64}} {
			opts := b.from(h)
			opts.Offset, opts.Length = part[0], part[1]
			_, err := h.get(t, opts)
			wantError(t, err, michord.ErrInvalid)
		}
	})
}

func TestNotFoundOnlyIfEveryHolderSaysSo(t *testing.T) {
	bothSizes(t, func(t *testing.T, w *world, b body) {
		reader, empty, dead := w.start(), w.start(), w.start()
		w.net.Crash(dead.index)
		want, missing := b.from(empty, reader), 0
		want.OnMissing = func(wire.Peer) { missing++ }
		_, err := reader.get(t, want)
		if wantError(t, err, michord.ErrNotFound); missing != 2 {
			t.Errorf("heard of %d holders that lack it", missing)
		}
		_, err = reader.get(t, b.from(empty, dead))
		wantError(t, err, michord.ErrUnavailable)
		_, err = reader.get(t, b.from())
		wantError(t, err, michord.ErrUnavailable)
	})
}

func TestStalledReaderHoldsUpNothing(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		b := newBody(1, 8<<20) // more than a stream's window
		reader, h := w.start(), w.holding(1, b)[0]
		stalled, err := reader.Read(t.Context(), b.from(h, h))
		check(t, err)
		defer stalled.Close()
		time.Sleep(time.Hour)

		began := time.Now()
		for i := range 20 { // the database grows
			other := newBody(2+i, ChunkSize+i%2)
			check(t, reader.put(t, h, other))
			reader.wantBody(t, other, h)
		}
		reader.wantBody(t, b, h)
		if check(t, h.Drop(b.Header)); time.Since(began) > 100*rtt {
			t.Errorf("the other requests took %v", time.Since(began))
		}
		if got, err := io.ReadAll(stalled); err != nil || !bytes.Equal(got, b.data) {
			t.Errorf("the stalled reader then got %d bytes, %v", len(got), err)
		}
	})
}

func liveBytes() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestMemoryIsFlatForALargeBody(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		const chunks, allowed = 1024, 24 << 20 // a body of 64 MiB, and a few windows
		publisher, first, second := w.start(), w.start(), w.start()
		base := liveBytes()
		measure := func(during string) {
			if grown := liveBytes() - base; grown > allowed {
				t.Errorf("the heap grew by %d MiB during the %s", grown>>20, during)
			}
		}
		b := body{Header: Header{ID: ID{1}, Size: chunks * ChunkSize}}
		u, err := publisher.Upload(t.Context(), first.Peer, b.ID, 0, 0)
		check(t, err)
		defer u.Close()
		digest, buf := sha256.New(), chunk.NewBuffer()
		_, _ = rand.NewChaCha8([32]byte{}).Read(buf) // it never fails
		for index := range int64(chunks) {
			digest.Write(buf)
			check(t, u.Write(chunk.New(b.ID, index, buf)))
		}
		digest.Sum(b.SHA256[:0])
		first.drive.before(func(string) error { measure("upload"); return nil })
		check(t, u.Finish(b.Header))

		second.drive.before(func(string) error { measure("copy"); return nil })
		check(t, publisher.Copy(t.Context(), second.Peer, b.copyRequest(first)))

		r, err := publisher.Read(t.Context(), b.from(second))
		check(t, err)
		defer r.Close()
		for range 4 {
			waitForDelivery() // the holder sends all that it may
			measure("read")
			_, err := io.CopyN(io.Discard, r, b.Size/4)
			check(t, err)
		}
	})
}
