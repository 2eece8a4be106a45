package state

import (
	"crypto/sha256"
	"fmt"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/ring"
)

// Record is a pointer as an arc stores it.
type Record struct {
	Generation michord.Generation `cbor:"1,keyasint,omitempty"`
	// Body identifies this version's body. It is also the request id of the put that made it.
	Body        [16]byte `cbor:"2,keyasint"`
	Size        int64    `cbor:"3,keyasint,omitempty"`
	SHA256      [32]byte `cbor:"4,keyasint"`
	ContentType string   `cbor:"5,keyasint,omitempty"`
	// Expires is in Unix nanoseconds, or zero for never.
	Expires int64 `cbor:"6,keyasint,omitempty"`

	// Holders are the nodes that store the body. A record with none is inline, and has the body in
	// Data.
	Holders []ring.ID `cbor:"7,keyasint,omitempty"`
	Data    []byte    `cbor:"8,keyasint,omitempty"`

	// Copies, Prefer, Where and Origin let repair choose holders as the publisher would have.
	Copies int                `cbor:"9,keyasint,omitempty"`
	Prefer michord.Preference `cbor:"10,keyasint,omitempty"`
	Where  string             `cbor:"11,keyasint,omitempty"`
	// Origin is the node that took the put, where the preference is relative to it.
	Origin ring.ID `cbor:"12,keyasint,omitzero"`
	// Published is the publisher's wall clock as it sent the pointer to the arc, in Unix
	// nanoseconds. It tells which rules the object is subject to. It is zero below feature level 2.
	Published int64 `cbor:"13,keyasint,omitempty"`
	// OwnConditions counts the conditions at the start of Where that the put itself gave. The rest
	// came from rules. It is set together with Published.
	OwnConditions int `cbor:"14,keyasint,omitempty"`
}

// Inline reports whether the body is in the record.
func (r Record) Inline() bool { return len(r.Holders) == 0 }

// TTL is how long the object has left, or zero if it never expires.
func (r Record) TTL(now time.Time) time.Duration {
	if r.Expires == 0 {
		return 0
	}
	return max(time.Unix(0, r.Expires).Sub(now), 1)
}

// Expired reports whether the object's time to live has run out at a time in Unix nanoseconds.
func (r Record) Expired(now int64) bool { return r.Expires != 0 && r.Expires <= now }

// Entry is a record together with its key.
type Entry struct {
	Key    string `cbor:"1,keyasint,omitempty"`
	Record Record `cbor:"2,keyasint"`
	// Successor is the name of the first live node at or after the key's identifier.
	Successor string `cbor:"3,keyasint,omitempty"`
}

func DecodeRecord(value []byte) (Record, error) {
	r, err := decodeRow[Record](value)
	if err == nil && !r.MatchesHash() {
		err = fmt.Errorf("%w: an inline body does not match its hash", disk.ErrDamaged)
	}
	return r, err
}

// MatchesHash reports whether an inline body has the recorded size and hash. It is true of a
// record that is not inline.
func (r Record) MatchesHash() bool {
	return !r.Inline() || int64(len(r.Data)) == r.Size && sha256.Sum256(r.Data) == r.SHA256
}
