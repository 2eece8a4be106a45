package objects

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/michord/michord/internal/formats/chunk"
)

func TestOpenFileIsReplacedAndDropped(t *testing.T) {
	for _, viaRoot := range []bool{needsRoot, true} {
		t.Run(fmt.Sprint("viaRoot=", viaRoot), func(t *testing.T) {
			simulate(t, func(t *testing.T, w *world) {
				h, b := w.start(), newBody(1, 3*ChunkSize)
				h.files.useRoot = viaRoot
				check(t, h.put(t, h, b))
				whileOpen := func(change func() error) {
					t.Helper()
					var got []byte
					_, err := h.files.read(b.Header, 0, 3, func(c chunk.Chunk) error {
						if got = append(got, c[:ChunkSize]...); len(got) == ChunkSize {
							return change()
						}
						return nil
					})
					if check(t, err); !bytes.Equal(got, b.data) {
						t.Fatal("the reader got other bytes")
					}
				}
				whileOpen(func() error { return h.put(t, h, b) })
				h.wantHolding(t, b)
				whileOpen(func() error { return h.Drop(b.Header) })
				h.wantHolding(t)
			})
		})
	}
}
