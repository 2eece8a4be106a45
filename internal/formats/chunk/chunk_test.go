package chunk

import (
	"bytes"
	"testing"
)

func FuzzChunk(f *testing.F) {
	id := [16]byte{1}
	for _, size := range []int{0, 1, 4, 5, Size, Size + 1} {
		f.Add(make([]byte, size), int64(0), uint32(size))
		f.Add([]byte(New(id, 7, make([]byte, size))), int64(7), uint32(3))
	}
	f.Fuzz(func(t *testing.T, b []byte, index int64, bit uint32) {
		if data, ok := Chunk(b).Verify(id, index); ok && !bytes.Equal(New(id, index, bytes.Clone(data)), b) {
			t.Fatal("a chunk that New does not make was accepted")
		}
		c := New(id, index, bytes.Clone(b))
		if data, ok := c.Verify(id, index); ok != (len(b) > 0 && len(b) <= Size) || ok && !bytes.Equal(data, b) {
			t.Fatalf("a chunk of %d bytes opens: %v", len(b), ok)
		}
		_, inAnotherBody := c.Verify([16]byte{2}, index)
		_, atAnotherIndex := c.Verify(id, index^1)
		c[bit/8%uint32(len(c))] ^= 1 << (bit % 8)
		if _, flipped := c.Verify(id, index); inAnotherBody || atAnotherIndex || flipped {
			t.Fatalf("it opens in another body: %v; at another index: %v; with a bit flipped: %v", inAnotherBody, atAnotherIndex, flipped)
		}
	})
}
