package speed

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"sync"
)

const (
	stampBytes = 8
	// minSize leaves at least as many bytes to verify as the stamp takes.
	minSize     = 2 * stampBytes
	verifyChunk = 16 << 10
)

// value generates a body of any length that can be verified with no record of its put. The
// body is a stamp, followed by pseudo-random bytes that depend only on the stamp and the key's
// number.
type value struct {
	key   int
	stamp uint64
}

// word returns the i-th eight bytes.
func (v value) word(i int64) uint64 {
	if i == 0 {
		return v.stamp
	}
	// These are SplitMix64's step and finalizer.
	x := v.stamp + (uint64(v.key)<<38+uint64(i))*0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

func (v value) ReadAt(p []byte, offset int64) (int, error) {
	for rest := p; len(rest) > 0; {
		word, n := v.word(offset/8), 1
		if offset%8 == 0 && len(rest) >= 8 {
			binary.LittleEndian.PutUint64(rest, word)
			n = 8
		} else {
			rest[0] = byte(word >> (offset % 8 * 8))
		}
		rest, offset = rest[n:], offset+int64(n)
	}
	return len(p), nil
}

// wrongAnswer describes an answer that a correct ring never gives.
type wrongAnswer string

func (w wrongAnswer) Error() string { return string(w) }

var verifyBuffers = sync.Pool{New: func() any { return new([2][verifyChunk]byte) }}

// verifyValue reads body to its end. It returns a wrongAnswer unless the body is size bytes of
// a value for the key with this number.
func verifyValue(body io.Reader, key int, size int64) error {
	buffers := verifyBuffers.Get().(*[2][verifyChunk]byte)
	defer verifyBuffers.Put(buffers)
	v, offset := value{key: key}, int64(0)
	for {
		// Not ReadFull, which confuses a short body with one that was cut off.
		n, err := 0, error(nil)
		for more := 0; n < verifyChunk && err == nil; n += more {
			more, err = body.Read(buffers[0][n:])
		}
		ended := err == io.EOF //nolint:errorlint // a wrapped EOF is a failure
		if err != nil && !ended {
			return err
		}
		if offset == 0 {
			v.stamp = binary.LittleEndian.Uint64(buffers[0][:])
		}
		_, _ = v.ReadAt(buffers[1][:n], offset) // it never fails
		if !bytes.Equal(buffers[0][:n], buffers[1][:n]) {
			return wrongAnswer("it has bytes that were never put under it")
		}
		if offset += int64(n); ended {
			break
		}
	}
	if offset != size {
		return wrongAnswer(fmt.Sprintf("it has %d bytes, and %d were put", offset, size))
	}
	return nil
}
