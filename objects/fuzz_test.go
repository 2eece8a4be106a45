package objects

import (
	"testing"

	"github.com/michord/michord/internal/formats/chunk"
	"github.com/michord/michord/internal/formats/codec"
)

func FuzzHeader(f *testing.F) {
	valid := newBody(1, 10).Header
	whole := codec.Encode(valid)
	for size := range len(whole) + 1 {
		f.Add(whole[:size])
	}
	f.Add(codec.Encode(Header{ID: valid.ID, Size: -1}))
	f.Add(codec.Encode(Header{ID: valid.ID, Size: 1<<63 - 1}))
	f.Add(codec.Encode(Header{ID: ID{2}}))
	f.Fuzz(func(t *testing.T, b []byte) {
		h, ok := decodeHeader(valid.ID[:], b)
		if !ok {
			return
		}
		if h.ID != valid.ID || h.Size < 0 || h.Size > 0 && chunk.DataSize(h.Size, chunk.Count(h.Size)-1) < 1 || chunk.Count(h.Size) < 0 {
			t.Fatalf("accepted %+v", h)
		}
		if again, _ := decodeHeader(valid.ID[:], codec.Encode(h)); again != h {
			t.Fatalf("%+v reads back as %+v", h, again)
		}
	})
}
