package pointers

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/codec"
	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/ring"
)

// Record is a pointer as an arc stores it.
type Record struct {
	Generation michord.Generation `cbor:"1,keyasint,omitempty"`
	// Body is the id of the write that made this version.
	Body        [16]byte `cbor:"2,keyasint"`
	Size        int64    `cbor:"3,keyasint,omitempty"`
	SHA256      [32]byte `cbor:"4,keyasint"`
	ContentType string   `cbor:"5,keyasint,omitempty"`
	// Expires is in Unix nanoseconds, or zero for never.
	Expires int64 `cbor:"6,keyasint,omitempty"`

	// A record with no Holders is inline: Data is its body.
	Holders []ring.ID `cbor:"7,keyasint,omitempty"`
	Data    []byte    `cbor:"8,keyasint,omitempty"`

	// These let repair choose as the publisher would have.
	Copies int                `cbor:"9,keyasint,omitempty"`
	Prefer michord.Preference `cbor:"10,keyasint,omitempty"`
	Where  string             `cbor:"11,keyasint,omitempty"`
	Origin ring.ID            `cbor:"12,keyasint,omitzero"` // the node that took the put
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

func (r Record) expired(now int64) bool { return r.Expires != 0 && r.Expires <= now }

// Entry is a record and what it is filed under.
type Entry struct {
	Key    string `cbor:"1,keyasint,omitempty"`
	Record Record `cbor:"2,keyasint"`
	// Successor names the first live node at or after the key's place.
	Successor string `cbor:"3,keyasint,omitempty"`
}

// A row is a key in an arc's storage. Each belongs to a place on the ring, and
// goes with that place when arcs split and merge.
//
//	p KEY                 a Record
//	e EXPIRES KEY         nothing: the index by which keys expire
//	r STAMP REQUEST PLACE the outcome of a write, for its retries
type row string

const (
	pointerRows row = "p"
	expiryRows  row = "e"
	receiptRows row = "r"
)

func pointerRow(key string) row { return pointerRows + row(key) }

func expiryRow(at int64, key string) row { return expiryRows + timeBytes(at) + row(key) }

func receiptRow(stamp int64, request [16]byte, key string) row {
	place := ring.KeyID(key)
	return receiptRows + timeBytes(stamp) + row(request[:]) + row(place[:])
}

func timeBytes(t int64) row { return row(binary.BigEndian.AppendUint64(nil, uint64(max(t, 0)))) }

// check refuses a row that is none of the three kinds. key, time and place are
// for rows that pass, so those from a disk or another node are checked first.
func (r row) check() error {
	const dated, receipt = 1 + 8, 1 + 8 + 16 + len(ring.ID{})
	switch kind := r[:min(len(r), 1)]; {
	case kind == pointerRows, kind == expiryRows && len(r) >= dated, kind == receiptRows && len(r) == receipt:
		return nil
	}
	return fmt.Errorf("%w: the row %.40q is of no known kind", disk.ErrDamaged, string(r))
}

// key is the object's key, in a pointer row or an expiry row.
func (r row) key() string {
	if r[:1] == expiryRows {
		return string(r[9:])
	}
	return string(r[1:])
}

// time is when an expiry row is due, or the stamp of a receipt row.
func (r row) time() int64 { return int64(binary.BigEndian.Uint64([]byte(r[1:9]))) }

func (r row) place() (id ring.ID) {
	if r[:1] == receiptRows {
		copy(id[:], r[len(r)-len(id):])
		return id
	}
	return ring.KeyID(r.key())
}

// after is the first row that sorts after r.
func (r row) after() row { return r + "\x00" }

// beyond is a row after all that start with r, since UTF-8 has no byte 0xff.
func (r row) beyond() row { return r + "\xff" }

// cell is a row and its value. A row that is absent has none.
type cell struct {
	_     struct{} `cbor:",toarray"`
	Row   row
	Value []byte
}

// The database verifies each row by its checksum. What follows also checks that a
// row makes sense, since it may have been damaged before it was given a checksum:
// under data format 2, or on a node of level 1 that sent it.

func (c cell) check() (err error) {
	if err := c.Row.check(); err != nil || len(c.Value) == 0 {
		return err
	}
	switch c.Row[:1] {
	case pointerRows:
		_, err = decodeRecord(c.Value)
	case receiptRows:
		_, err = decodeRow[outcome](c.Value)
	}
	return err
}

func checkCells(cells []cell) error {
	for _, c := range cells {
		if err := c.check(); err != nil {
			return err
		}
	}
	return nil
}

func decodeRow[T Record | outcome](value []byte) (T, error) {
	v, err := codec.Decode[T](value)
	if err != nil {
		err = fmt.Errorf("%w: %w", disk.ErrDamaged, err)
	}
	return v, err
}

func decodeRecord(value []byte) (Record, error) {
	r, err := decodeRow[Record](value)
	if err == nil && !r.intact() {
		err = fmt.Errorf("%w: an inline body does not match its hash", disk.ErrDamaged)
	}
	return r, err
}

func (r Record) intact() bool {
	return !r.Inline() || int64(len(r.Data)) == r.Size && sha256.Sum256(r.Data) == r.SHA256
}
