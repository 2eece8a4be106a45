// Package chunk is the format of a large body, which is the same in its file and on the network.
//
// The body is cut into pieces of [Size] bytes, of which only the last may be shorter. Each is
// followed by a big-endian CRC-32C of the body's id, the chunk's index as 8 big-endian bytes,
// and the data. So a chunk fails its checksum in any other body, and at any other position.
package chunk

import (
	"encoding/binary"
	"hash/crc32"
)

const (
	// Size is the bytes of data in a full chunk.
	Size = 64 << 10
	// Overhead is the bytes that a checksum adds to each chunk.
	Overhead = crc32.Size
	// EncodedSize is the length of a full chunk with its checksum.
	EncodedSize = Size + Overhead
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Chunk is part of a body followed by its checksum. The publisher computes the checksum, and
// every holder and reader verifies it.
type Chunk []byte

// NewBuffer returns Size bytes, with spare capacity so that [New] can append a checksum in place.
func NewBuffer() []byte { return make([]byte, Size, EncodedSize) }

// New appends the checksum to data, which is the chunk at index in the body with that id.
func New(id [16]byte, index int64, data []byte) Chunk {
	return binary.BigEndian.AppendUint32(data, checksum(id, index, data))
}

func checksum(id [16]byte, index int64, data []byte) uint32 {
	position := binary.BigEndian.AppendUint64(id[:], uint64(index))
	return crc32.Update(crc32.Checksum(position, castagnoli), castagnoli, data)
}

// Verify returns the chunk's data, and reports whether c is the undamaged chunk at index in the
// body with that id.
func (c Chunk) Verify(id [16]byte, index int64) (data []byte, ok bool) {
	n := len(c) - Overhead
	if n <= 0 || n > Size || binary.BigEndian.Uint32(c[n:]) != checksum(id, index, c[:n]) {
		return nil, false
	}
	return c[:n], true
}

// Count returns the number of chunks in a body of size bytes.
func Count(size int64) int64 { return size/Size + min(size%Size, 1) }

// DataSize returns the length of the data of the chunk at index, in a body of size bytes.
func DataSize(size, index int64) int { return int(min(size-index*Size, Size)) }

// BodySize returns the size of the body whose chunks take encoded bytes. If those end in a
// stump too short to be a chunk, it counts one byte for that, so that reading it fails.
func BodySize(encoded int64) int64 {
	size := encoded / EncodedSize * Size
	if rest := encoded % EncodedSize; rest > 0 {
		size += max(rest-Overhead, 1)
	}
	return size
}
