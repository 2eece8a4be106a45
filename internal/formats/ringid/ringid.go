// Package ringid defines the identifiers of the Chord ring. It has no dependencies, so that the
// HTTP client can hash a key without importing the ring. Package ring exports these names.
package ringid

import (
	"crypto/sha256"
	"encoding/hex"
)

// ID is an identifier on the ring: a 256-bit number, with its most significant byte first.
type ID [sha256.Size]byte

// OfKey returns the identifier of an object's key, which is the SHA-256 of its bytes.
func OfKey[Key string | []byte](key Key) ID { return sha256.Sum256([]byte(key)) }

// String returns the identifier in hexadecimal.
func (id ID) String() string { return hex.EncodeToString(id[:]) }

// Short returns the first eight hexadecimal digits, which are enough to tell nodes apart by eye.
func (id ID) Short() string { return hex.EncodeToString(id[:4]) }
