package objects

import (
	"encoding/binary"
	"hash/crc32"
)

// ChunkSize is the unit in which a large body is stored, sent and verified.
const ChunkSize = 64 << 10

const sealedSize = ChunkSize + crc32.Size

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Chunk is part of a body, followed by a checksum that the publisher makes and
// each reader checks. The checksum covers the body's id and the chunk's index
// too, so a chunk is wrong anywhere but in its place.
type Chunk []byte

// NewChunkBuffer returns ChunkSize bytes that Seal can extend in place.
func NewChunkBuffer() []byte { return make([]byte, ChunkSize, sealedSize) }

// NewChunk appends the checksum to data.
func NewChunk(id ID, index int64, data []byte) Chunk {
	return binary.BigEndian.AppendUint32(data, checksum(id, index, data))
}

func checksum(id ID, index int64, data []byte) uint32 {
	place := binary.BigEndian.AppendUint64(id[:], uint64(index))
	return crc32.Update(crc32.Checksum(place, castagnoli), castagnoli, data)
}

// open returns the chunk's data, if that is sound.
func (c Chunk) open(id ID, index int64) (data []byte, ok bool) {
	n := len(c) - crc32.Size
	if n <= 0 || n > ChunkSize || binary.BigEndian.Uint32(c[n:]) != checksum(id, index, c[:n]) {
		return nil, false
	}
	return c[:n], true
}

func chunkCount(size int64) int64 { return size/ChunkSize + min(size%ChunkSize, 1) }

// dataSize is the length of one chunk's data.
func dataSize(size, index int64) int { return int(min(size-index*ChunkSize, ChunkSize)) }
