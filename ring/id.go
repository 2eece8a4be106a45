package ring

import (
	"bytes"
	"encoding/binary"

	"github.com/michord/michord/internal/formats/ringid"
)

// ID is an identifier: a point on the ring. It is a 256-bit number, with its most significant
// byte first. Clockwise is the direction in which identifiers rise, and zero follows the
// highest. A node's identifier is the SHA-256 of its Ed25519 public key.
//
// The String method returns all 64 hexadecimal digits, and the Short method the first eight.
type ID = ringid.ID

const idBits = 8 * len(ID{})

// KeyID returns the identifier of an object's key, which is the SHA-256 of its bytes.
func KeyID[Key string | []byte](key Key) ID { return ringid.OfKey(key) }

func compare(a, b ID) int { return bytes.Compare(a[:], b[:]) }

// Span is the interval (Start, End]: the identifiers after Start, going clockwise, up to and
// including End. It may wrap around zero. If Start equals End, it is the whole ring.
type Span struct {
	Start ID `cbor:"1,keyasint"`
	End   ID `cbor:"2,keyasint"`
}

// Contains reports whether id is in the span, which includes End and not Start.
func (s Span) Contains(id ID) bool {
	afterStart, upToEnd := compare(s.Start, id) < 0, compare(id, s.End) <= 0
	if compare(s.Start, s.End) < 0 {
		return afterStart && upToEnd
	}
	return afterStart || upToEnd
}

// Surrounds reports whether id is strictly between Start and End.
func (s Span) Surrounds(id ID) bool { return id != s.End && s.Contains(id) }

// Share returns the fraction of the ring that the span covers, from 0 to 1.
func (s Span) Share() float64 {
	// The first 64 bits are as many as a float64 can use. If those are equal, the span is either
	// almost empty or goes (almost) all the way round.
	length := binary.BigEndian.Uint64(s.End[:]) - binary.BigEndian.Uint64(s.Start[:])
	if length == 0 && compare(s.End, s.Start) <= 0 {
		return 1
	}
	return float64(length) / (1 << 64)
}

// String returns the span as an interval of short identifiers, such as "(1f0c33aa, 8be2d410]".
func (s Span) String() string { return "(" + s.Start.Short() + ", " + s.End.Short() + "]" }

// Next returns the identifier that follows id clockwise.
func Next(id ID) ID { return addPower(id, 0) }

// addPower returns id + 2^bit, modulo the size of the ring.
func addPower(id ID, bit int) ID {
	carry := 1 << (bit % 8)
	for i := len(id) - 1 - bit/8; i >= 0 && carry != 0; i-- {
		sum := int(id[i]) + carry
		id[i], carry = byte(sum), sum>>8
	}
	return id
}
