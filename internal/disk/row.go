package disk

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
)

// bodyBucket has values of up to 64 KiB, and may be very large.
const bodyBucket = "small"

const sumSize = 4

// versionValue has no checksum, so that every release can read it.
var versionValue = binary.BigEndian.AppendUint32(nil, Version)

// rowCodec adds and verifies the checksums of one bucket's rows.
//
// A stored value starts with a CRC-32C of the bucket's name, the key, the value and
// their lengths. In bodyBucket that covers a second checksum in place of the value, so
// that a row can be verified without reading its value, and a damaged value leaves no gap.
type rowCodec struct {
	seed         uint32
	bodies, node bool
}

func codecOf(bucket string) rowCodec {
	return rowCodec{crc32.Checksum([]byte(bucket), castagnoli), bucket == bodyBucket, bucket == nodeBucket}
}

func (c rowCodec) overhead() int {
	if c.bodies {
		return 2 * sumSize
	}
	return sumSize
}

func (c rowCodec) sum(key, stored []byte) uint32 {
	covered := stored[sumSize:]
	if c.bodies {
		covered = covered[:sumSize]
	}
	seed := c.seed ^ uint32(len(key))<<16 ^ uint32(len(stored))
	return crc32.Update(crc32.Update(seed, castagnoli, key), castagnoli, covered)
}

func (c rowCodec) isVersion(key []byte) bool { return c.node && string(key) == versionKey }

// encode returns a value as it is stored, in a new slice, and the row's checksum.
func (c rowCodec) encode(key, value []byte) (stored []byte, sum uint32) {
	if c.isVersion(key) {
		return bytes.Clone(value), 0
	}
	stored = append(make([]byte, c.overhead(), c.overhead()+len(value)), value...)
	if c.bodies {
		binary.BigEndian.PutUint32(stored[sumSize:], crc32.Checksum(value, castagnoli))
	}
	sum = c.sum(key, stored)
	binary.BigEndian.PutUint32(stored, sum)
	return stored, sum
}

// verify returns a row's checksum, and whether the row is sound.
func (c rowCodec) verify(key, stored []byte) (sum uint32, sound bool) {
	if c.isVersion(key) {
		return 0, bytes.Equal(stored, versionValue)
	}
	if len(key) == 0 || len(stored) < c.overhead() {
		return 0, false
	}
	sum = binary.BigEndian.Uint32(stored)
	return sum, sum == c.sum(key, stored)
}

// value returns that of a sound row. It fails only in bodyBucket.
func (c rowCodec) value(key, stored []byte) (value []byte, sound bool) {
	if c.isVersion(key) {
		return stored, true
	}
	value = stored[c.overhead():]
	return value, !c.bodies || binary.BigEndian.Uint32(stored[sumSize:]) == crc32.Checksum(value, castagnoli)
}
