package state

import (
	"encoding/binary"
	"fmt"

	"github.com/michord/michord/internal/disk"
	"github.com/michord/michord/internal/formats/codec"
	"github.com/michord/michord/ring"
)

// RowKey is the key of a row in an arc's storage. Each row belongs to an identifier on the
// ring, and goes with that identifier when arcs split and merge. The first byte gives its
// kind:
//
//	p KEY                a Record
//	e EXPIRES KEY        an entry in the index by which keys expire
//	r STAMP REQUEST ID   a receipt: the outcome of a write, for its retries
type RowKey string

const (
	PointerRows RowKey = "p"
	ExpiryRows  RowKey = "e"
	ReceiptRows RowKey = "r"
)

// SystemPrefix starts the keys under which michord keeps its own documents. No UTF-8 has that
// byte, so their rows sort after those of all users' keys.
const SystemPrefix = "\xfe"

// UserRowsEnd sorts after the pointers of users' keys, and before those of system keys.
const UserRowsEnd = PointerRows + SystemPrefix

func PointerRow(key string) RowKey { return PointerRows + RowKey(key) }

func ExpiryRow(at int64, key string) RowKey { return ExpiryRows + TimeBytes(at) + RowKey(key) }

func ReceiptRow(stamp int64, request [16]byte, key string) RowKey {
	id := ring.KeyID(key)
	return ReceiptRows + TimeBytes(stamp) + RowKey(request[:]) + RowKey(id[:])
}

func TimeBytes(t int64) RowKey { return RowKey(binary.BigEndian.AppendUint64(nil, uint64(max(t, 0)))) }

// Check returns an error for a key that is of none of the three kinds. ObjectKey, Time and
// RingID assume a valid key, so one from a disk or from another node is checked first.
func (k RowKey) Check() error {
	const dated, receipt = 1 + 8, 1 + 8 + 16 + len(ring.ID{})
	switch kind := k[:min(len(k), 1)]; {
	case kind == PointerRows, kind == ExpiryRows && len(k) >= dated, kind == ReceiptRows && len(k) == receipt:
		return nil
	}
	return fmt.Errorf("%w: the row %.40q is of no known kind", disk.ErrDamaged, string(k))
}

// ObjectKey is the object's key, in a pointer row or an expiry row.
func (k RowKey) ObjectKey() string {
	if k[:1] == ExpiryRows {
		return string(k[9:])
	}
	return string(k[1:])
}

// Time is when an expiry row is due, or the stamp of a receipt row.
func (k RowKey) Time() int64 { return int64(binary.BigEndian.Uint64([]byte(k[1:9]))) }

// RingID returns the identifier to which the row belongs.
func (k RowKey) RingID() (id ring.ID) {
	if k[:1] == ReceiptRows {
		copy(id[:], k[len(k)-len(id):])
		return id
	}
	return ring.KeyID(k.ObjectKey())
}

// Successor returns the first key that sorts after k.
func (k RowKey) Successor() RowKey { return k + "\x00" }

// PrefixEnd returns a key that sorts after all those that start with k. It relies on UTF-8
// having no byte 0xff.
func (k RowKey) PrefixEnd() RowKey { return k + "\xff" }

// Row is a key and its value. An empty value stands for a row that has been deleted.
type Row struct {
	_     struct{} `cbor:",toarray"`
	Key   RowKey
	Value []byte
}

// Check returns an error for a row that makes no sense. The database's checksums do not cover
// that, because a row may have been damaged before it was given one: under data format 2, or
// on a node of feature level 1 that sent it.
func (row Row) Check() (err error) {
	if err := row.Key.Check(); err != nil || len(row.Value) == 0 {
		return err
	}
	switch row.Key[:1] {
	case PointerRows:
		_, err = DecodeRecord(row.Value)
	case ReceiptRows:
		_, err = decodeRow[Outcome](row.Value)
	}
	return err
}

func CheckRows(rows []Row) error {
	for _, row := range rows {
		if err := row.Check(); err != nil {
			return err
		}
	}
	return nil
}

func decodeRow[T Record | Outcome](value []byte) (T, error) {
	v, err := codec.Decode[T](value)
	if err != nil {
		err = fmt.Errorf("%w: %w", disk.ErrDamaged, err)
	}
	return v, err
}
