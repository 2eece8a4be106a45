package disk

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
)

// bodyBucket is where package objects keeps small bodies. Its values are up to 64 KiB, and it
// may be too large to read in full at every start.
const bodyBucket = "small"

const sumSize = 4

// versionValue is the row that gives the format. It has no checksum, so that every release can
// read it.
var versionValue = binary.BigEndian.AppendUint32(nil, Version)

// rowCodec adds and verifies the checksums of one bucket's rows.
//
// A stored value starts with a CRC-32C of the bucket's name, the key, the value and their
// lengths. So a row fails its checksum under another key or in another bucket, as well as when
// its value changes.
//
// In bodyBucket a second checksum follows, of the value alone, and the first covers that in
// place of the value. So a row's key can be verified without reading its value. A damaged
// value then leaves no gap, since it is certain which key it belongs to.
type rowCodec struct {
	// seed is the checksum of the bucket's name.
	seed uint32
	// bodies is set for bodyBucket, and node for nodeBucket.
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

// verify returns a row's checksum, and whether the row matches it.
func (c rowCodec) verify(key, stored []byte) (sum uint32, undamaged bool) {
	if c.isVersion(key) {
		return 0, bytes.Equal(stored, versionValue)
	}
	if len(key) == 0 || len(stored) < c.overhead() {
		return 0, false
	}
	sum = binary.BigEndian.Uint32(stored)
	return sum, sum == c.sum(key, stored)
}

// value returns the value of a row that has passed verify, and whether the value is undamaged.
// That can be false only in bodyBucket.
func (c rowCodec) value(key, stored []byte) (value []byte, undamaged bool) {
	if c.isVersion(key) {
		return stored, true
	}
	value = stored[c.overhead():]
	return value, !c.bodies || binary.BigEndian.Uint32(stored[sumSize:]) == crc32.Checksum(value, castagnoli)
}
