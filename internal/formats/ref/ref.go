// Package ref writes and reads refs: text that names one version of an object
// and where its copies were, so that a reader needs no pointer.
//
// A ref is "mref1." and then, in unpadded URL-safe base64: the body's id, the
// generation and the size as varints, a count of holders whose top bit is ByLoad,
// the first bytes of each holder's identifier, the key, and a CRC-32 of all that.
// The checksum is what tells a ref from a key that happens to look like one.
package ref

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"hash/crc32"
	"io"
	"math"
	"strings"

	"github.com/michord/michord"
)

const (
	prefix = "mref1."
	// maxHolders keeps refs short. The pointer knows any further holders.
	maxHolders = 6
	byLoadBit  = 0x80
	maxText    = 2 * michord.MaxKeyBytes
)

// Holder is the first bytes of a node's identifier, which are enough to find the node on the
// ring.
type Holder [6]byte

// Ref names one version of an object. An inline object has no holders.
type Ref struct {
	Key        string
	Body       [16]byte
	Generation michord.Generation
	Size       int64
	Holders    []Holder
	// ByLoad tells a reader to choose the least loaded holder, and not the nearest.
	ByLoad bool
}

// String returns the text of the ref, with at most maxHolders of its holders.
func (r Ref) String() string {
	holders := r.Holders[:min(len(r.Holders), maxHolders)]
	b := binary.AppendUvarint(bytes.Clone(r.Body[:]), uint64(r.Generation))
	b = binary.AppendUvarint(b, uint64(r.Size))
	count := byte(len(holders))
	if r.ByLoad {
		count |= byLoadBit
	}
	b = append(b, count)
	for _, h := range holders {
		b = append(b, h[:]...)
	}
	b = append(b, r.Key...)
	b = binary.BigEndian.AppendUint32(b, crc32.ChecksumIEEE(b))
	return prefix + base64.RawURLEncoding.EncodeToString(b)
}

// Parse parses the text of a ref. For any other text it returns michord.ErrInvalid.
func Parse(text string) (Ref, error) {
	r, ok := decode(text)
	if !ok {
		return Ref{}, michord.ErrInvalid.Errorf("%.40q is not a whole ref: copy it again from the object's pointer", text)
	}
	return r, nil
}

func decode(text string) (r Ref, ok bool) {
	encoded, ok := strings.CutPrefix(text, prefix)
	if !ok || len(text) > maxText {
		return r, false
	}
	b, err := base64.RawURLEncoding.DecodeString(encoded)
	if err != nil || len(b) < len(r.Body)+crc32.Size {
		return r, false
	}
	b, sum := b[:len(b)-crc32.Size], b[len(b)-crc32.Size:]
	if crc32.ChecksumIEEE(b) != binary.BigEndian.Uint32(sum) {
		return r, false
	}
	in := bytes.NewBuffer(b[copy(r.Body[:], b):])
	generation, err := binary.ReadUvarint(in)
	if err != nil {
		return r, false
	}
	size, err := binary.ReadUvarint(in)
	if err != nil || size > math.MaxInt64 {
		return r, false
	}
	count, err := in.ReadByte()
	r.ByLoad = count&byLoadBit != 0
	count &^= byLoadBit
	if err != nil || count > maxHolders {
		return r, false
	}
	for range count {
		var h Holder
		if _, err := io.ReadFull(in, h[:]); err != nil {
			return r, false
		}
		r.Holders = append(r.Holders, h)
	}
	r.Key, r.Generation, r.Size = in.String(), michord.Generation(generation), int64(size)
	return r, michord.CheckKey(r.Key) == nil
}
