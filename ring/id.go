package ring

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"strings"

	"github.com/michord/michord"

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

// shortDigits is the length of an identifier as Short writes it.
const shortDigits = 8

// ParseID parses an identifier that is written in hexadecimal. It takes all 64 digits, as
// "michord status --json" shows them, or a prefix of at least eight, as "michord status" does.
// For anything else it returns michord.ErrInvalid.
//
// The digits that a prefix lacks are taken to be zero. That is close enough to find a key's
// successor, unless the identifier of the key or of another node starts with the same prefix.
func ParseID(s string) (ID, error) {
	var id ID
	for _, c := range s {
		if !strings.ContainsRune("0123456789abcdefABCDEF", c) {
			return ID{}, michord.ErrInvalid.Errorf("%.70q is not an identifier: %q is not a hexadecimal digit", s, c)
		}
	}
	digits := hex.EncodedLen(len(id))
	if len(s) < shortDigits || len(s) > digits {
		return ID{}, michord.ErrInvalid.Errorf("%.70q is not an identifier: give %d to %d hexadecimal digits, not %d", s, shortDigits, digits, len(s))
	}
	_, err := hex.Decode(id[:], []byte(s+strings.Repeat("0", digits-len(s))))
	return id, err
}

// Successor returns the first of the nodes that is at or after id, going clockwise. If id is a
// key's identifier, that is the node at which Chord stores the key, and miChord its pointer. The
// nodes may be in any order. If there are none, it returns michord.ErrInvalid.
func Successor(id ID, nodes []ID) (ID, error) {
	span, err := SpanOf(id, nodes)
	return span.End, err
}

// SpanOf cuts the ring at each of the nodes, and returns the span that contains id. The span ends
// at the successor of id, and starts at that node's predecessor. The nodes may be in any order. If
// there are none, it returns michord.ErrInvalid.
func SpanOf(id ID, nodes []ID) (Span, error) {
	if len(nodes) == 0 {
		return Span{}, michord.ErrInvalid.Errorf("a ring without nodes has no successors: give at least one node's identifier")
	}
	// Start with the whole ring. Each node inside the span cuts it, and the half with id remains.
	span := Span{Start: nodes[0], End: nodes[0]}
	for _, node := range nodes[1:] {
		switch {
		case !span.Surrounds(node):
		case Span{Start: span.Start, End: node}.Contains(id):
			span.End = node
		default:
			span.Start = node
		}
	}
	return span, nil
}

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
