package ring

import (
	"bytes"
	"encoding/binary"

	"github.com/michord/michord/internal/formats/ringid"
)

// ID is a place on the ring: a 256-bit number, most significant byte first.
type ID = ringid.ID

const idBits = 8 * len(ID{})

// KeyID is the place of a key.
func KeyID[Key string | []byte](key Key) ID { return ringid.OfKey(key) }

func compare(a, b ID) int { return bytes.Compare(a[:], b[:]) }

// Span is the places after Start, clockwise, up to and including End. Where
// the two are equal it is the whole ring.
type Span struct {
	Start ID `cbor:"1,keyasint"`
	End   ID `cbor:"2,keyasint"`
}

// Contains reports whether id is in (Start, End].
func (s Span) Contains(id ID) bool {
	afterStart, upToEnd := compare(s.Start, id) < 0, compare(id, s.End) <= 0
	if compare(s.Start, s.End) < 0 {
		return afterStart && upToEnd
	}
	return afterStart || upToEnd
}

// Surrounds reports whether id is in (Start, End).
func (s Span) Surrounds(id ID) bool { return id != s.End && s.Contains(id) }

// Share is the fraction of the ring that the span covers.
func (s Span) Share() float64 {
	if s.Start == s.End {
		return 1
	}
	return float64(binary.BigEndian.Uint64(s.End[:])-binary.BigEndian.Uint64(s.Start[:])) / (1 << 64)
}

func (s Span) String() string { return "(" + s.Start.Short() + ", " + s.End.Short() + "]" }

// Next is the place just after id.
func Next(id ID) ID { return addPower(id, 0) }

// addPower returns id + 2^bit, around the ring.
func addPower(id ID, bit int) ID {
	carry := 1 << (bit % 8)
	for i := len(id) - 1 - bit/8; i >= 0 && carry != 0; i-- {
		sum := int(id[i]) + carry
		id[i], carry = byte(sum), sum>>8
	}
	return id
}
