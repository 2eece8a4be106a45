package objects

import (
	"bytes"
	"testing"

	"github.com/michord/michord/internal/formats/codec"
)

func FuzzChunk(f *testing.F) {
	id := ID{1}
	for _, size := range []int{0, 1, 4, 5, ChunkSize, ChunkSize + 1} {
		f.Add(make([]byte, size), int64(0), uint32(size))
		f.Add([]byte(NewChunk(id, 7, make([]byte, size))), int64(7), uint32(3))
	}
	f.Fuzz(func(t *testing.T, b []byte, index int64, bit uint32) {
		if data, ok := Chunk(b).open(id, index); ok && !bytes.Equal(NewChunk(id, index, bytes.Clone(data)), b) {
			t.Fatal("a chunk that Seal does not make was accepted")
		}
		c := NewChunk(id, index, bytes.Clone(b))
		if data, ok := c.open(id, index); ok != (len(b) > 0 && len(b) <= ChunkSize) || ok && !bytes.Equal(data, b) {
			t.Fatalf("a chunk of %d bytes opens: %v", len(b), ok)
		}
		_, inAnotherBody := c.open(ID{2}, index)
		_, inAnotherPlace := c.open(id, index^1)
		c[bit/8%uint32(len(c))] ^= 1 << (bit % 8)
		if _, flipped := c.open(id, index); inAnotherBody || inAnotherPlace || flipped {
			t.Fatalf("it opens in another body: %v; in another place: %v; with a bit flipped: %v", inAnotherBody, inAnotherPlace, flipped)
		}
	})
}

func FuzzHeader(f *testing.F) {
	sound := newBody(1, 10).Header
	whole := codec.Encode(sound)
	for size := range len(whole) + 1 {
		f.Add(whole[:size])
	}
	f.Add(codec.Encode(Header{ID: sound.ID, Size: -1}))
	f.Add(codec.Encode(Header{ID: sound.ID, Size: 1<<63 - 1}))
	f.Add(codec.Encode(Header{ID: ID{2}}))
	f.Fuzz(func(t *testing.T, b []byte) {
		h, ok := decodeHeader(sound.ID[:], b)
		if !ok {
			return
		}
		if h.ID != sound.ID || h.Size < 0 || h.Size > 0 && dataSize(h.Size, chunkCount(h.Size)-1) < 1 || chunkCount(h.Size) < 0 {
			t.Fatalf("accepted %+v", h)
		}
		if again, _ := decodeHeader(sound.ID[:], codec.Encode(h)); again != h {
			t.Fatalf("%+v reads back as %+v", h, again)
		}
	})
}
