package placer

import (
	"bytes"
	"io"
	"testing"

	"github.com/michord/michord/objects"
)

func TestBodyCacheKeepsOnlyWholeBodiesWithinItsSize(t *testing.T) {
	const size = 1000
	cache := newBodyCache(8 * size)
	open := func(id byte, length int) io.ReadCloser {
		return cache.fillFrom(objects.ID{id}, int64(length), io.NopCloser(bytes.NewReader(bytes.Repeat([]byte{id}, length))))
	}
	read := func(body io.ReadCloser, length int) {
		if _, err := io.ReadFull(body, make([]byte, length)); err != nil || body.Close() != nil {
			t.Fatal(err)
		}
	}
	want := func(id byte, kept bool, what string) {
		t.Helper()
		if data, ok := cache.get(objects.ID{id}); ok != kept || ok && !bytes.Equal(data, bytes.Repeat([]byte{id}, size)) {
			t.Errorf("%s is kept: %v, with %d bytes", what, ok, len(data))
		}
	}
	read(open(1, size), size-1)
	want(1, false, "a body that was read in part")
	read(open(2, size+1), size+1)
	want(2, false, "a body of over an eighth of the cache")

	first, second, third := open(3, size), open(4, size), open(5, size)
	for _, body := range []io.ReadCloser{first, second, third} {
		read(body, size)
	}
	want(4, true, "a whole body")
	want(5, false, "a body that arrived while a quarter of the cache was being filled")

	for id := byte(10); id < 30; id++ {
		read(open(id, size), size)
		want(3, true, "a body that is in use")
	}
	if want(4, false, "a body that has long been unused"); cache.bytes() > 8*size || cache.filling != 0 {
		t.Errorf("it takes %d bytes, and %d for bodies on their way", cache.bytes(), cache.filling)
	}
}
