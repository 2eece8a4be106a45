package objects

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"encoding/hex"
	"time"

	"github.com/michord/michord/internal/formats/chunk"
	"github.com/michord/michord/internal/formats/codec"
)

// ChunkSize is the unit in which a large body is stored, sent and verified.
const ChunkSize = chunk.Size

// IsSmall reports whether a body of this size is at most one chunk. A holder keeps such a body
// in its database, and so has no file for it.
func IsSmall(size int64) bool { return size <= ChunkSize }

// ID identifies a body. Every put makes a new one, so a body never changes. It is plumbing.
type ID [16]byte

// String returns the id in hex, which is also the name of a large body's file.
func (id ID) String() string { return hex.EncodeToString(id[:]) }

// NewID returns the id for a new body of size bytes.
//
// A large body's id is random, which spreads the files over their directories. A small body's
// has the time in its first 48 bits, so that new bodies are adjacent in the database and
// writing them rewrites no pages of old ones. The time is inverted, so that new ids sort first
// and cannot keep a Walk from ending.
func (s *Store) NewID(size int64, now time.Time) (id ID) {
	rand.Read(id[:])
	if IsSmall(size) {
		copy(id[:6], binary.BigEndian.AppendUint64(nil, ^uint64(now.UnixMilli()))[2:])
	}
	return id
}

func parseID(text string) (id ID, ok bool) {
	b, err := hex.DecodeString(text)
	if err != nil || len(b) != len(id) {
		return id, false
	}
	return ID(b), true
}

// Header is what a holder knows about a body. It is enough to serve a read by ref, without the
// pointer. It is plumbing.
type Header struct {
	ID          ID       `cbor:"1,keyasint"`
	Key         string   `cbor:"2,keyasint"`
	Size        int64    `cbor:"3,keyasint,omitempty"`
	SHA256      [32]byte `cbor:"4,keyasint"`
	ContentType string   `cbor:"5,keyasint,omitempty"`
	// Stamp is the stamp of the latest write that may name this holder in the pointer, in Unix
	// nanoseconds. See stamp.go.
	Stamp int64 `cbor:"6,keyasint,omitempty"`
	// Published means that the body's put is known to have been committed.
	Published bool `cbor:"7,keyasint,omitempty"`
	// TrackReads means that the key's successor wants to be told who reads the body, so that it
	// can move the copies toward the readers.
	TrackReads bool `cbor:"8,keyasint,omitempty"`
}

func (h Header) sameBody(other Header) bool { return h.Size == other.Size && h.SHA256 == other.SHA256 }

// mergedWith returns the header to store when h arrives for a body that may be held already.
// It keeps the later stamp and the Published flag, so that a body that arrives again stays at
// least as long as it would have. existing may be nil.
func (h Header) mergedWith(existing *Header) Header {
	if existing != nil {
		h.Stamp, h.Published = max(h.Stamp, existing.Stamp), h.Published || existing.Published
	}
	return h
}

// decodeHeader decodes a row of headerBucket, and reports false if it is malformed. Such a
// body counts as not held. Repair makes it again like any missing copy, or else its file is an
// orphan.
func decodeHeader(key, value []byte) (h Header, ok bool) {
	h, err := codec.Decode[Header](value)
	if err != nil || !bytes.Equal(key, h.ID[:]) || h.Size < 0 {
		return Header{}, false
	}
	return h, true
}
