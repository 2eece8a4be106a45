package disk

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"go.etcd.io/bbolt"
)

// Batch is a list of changes that DB.Write applies atomically and in order. The zero value is
// empty. A bucket is created with its first key, and ceases to exist with its last.
//
// A batch does not copy the slices that it is given. The database goes on using the values
// after Write, so they must never be changed.
type Batch struct {
	ops  []op
	size int
}

// opKind says what an op does. Its values are stored in the journal.
type opKind byte

const (
	opPut opKind = iota
	opAppend
	opDelete
	opDrop
	// opAccept closes the gaps that were found before the bbolt transaction whose id is its value.
	opAccept
	// opProof changes nothing. See proof.go.
	opProof
)

type op struct {
	kind       opKind
	bucket     string
	key, value []byte
}

func (b *Batch) add(o op) {
	b.ops = append(b.ops, o)
	b.size += len(o.key) + len(o.value)
}

// Put sets a key.
func (b *Batch) Put(bucket string, key, value []byte) { b.add(op{opPut, bucket, key, value}) }

// Append is Put with a hint that keys are written in sequence, so that their pages can be
// packed more fully.
func (b *Batch) Append(bucket string, key, value []byte) { b.add(op{opAppend, bucket, key, value}) }

// Delete removes a key, if it is there.
func (b *Batch) Delete(bucket string, key []byte) { b.add(op{opDelete, bucket, key, nil}) }

// Drop removes a whole bucket, if it is there.
func (b *Batch) Drop(bucket string) { b.add(op{opDrop, bucket, nil, nil}) }

// AcceptLoss closes the gaps that a bucket is known to have when the batch is written. The
// keys that were lost in them are then simply absent.
func (b *Batch) AcceptLoss(bucket string) { b.add(op{opAccept, bucket, nil, nil}) }

// Size returns the bytes of the keys and values in the batch.
func (b *Batch) Size() int { return b.size }

// check refuses a batch that bbolt would refuse. Once in the journal, such a batch would fail
// every checkpoint.
func (b *Batch) check() error {
	for _, o := range b.ops {
		if o.bucket == journalBucket {
			return fmt.Errorf("the bucket %q is the database's own", o.bucket)
		}
		if (o.kind == opPut || o.kind == opAppend) && (o.bucket == "" || len(o.key) == 0 || max(len(tallyPrefix)+len(o.bucket), len(o.key)) > bbolt.MaxKeySize) {
			return fmt.Errorf("the bucket %q cannot take a key of %d bytes", o.bucket, len(o.key))
		}
	}
	if b.size > maxBatch {
		return fmt.Errorf("a batch of %d bytes is past the limit of %d", b.size, maxBatch)
	}
	return nil
}

// maxBatch keeps a record's length within 32 bits.
const maxBatch = 1 << 30

// encode appends the ops as the journal stores them. Each is its kind in one byte, and then its
// bucket, key and value, each preceded by its length as a varint.
func (b *Batch) encode(to []byte) []byte {
	for _, o := range b.ops {
		to = append(to, byte(o.kind))
		to = append(binary.AppendUvarint(to, uint64(len(o.bucket))), o.bucket...)
		to = appendField(appendField(to, o.key), o.value)
	}
	return to
}

func appendField(to, field []byte) []byte {
	return append(binary.AppendUvarint(to, uint64(len(field))), field...)
}

func cutField(b []byte) (field, rest []byte, ok bool) {
	length, size := binary.Uvarint(b)
	if size <= 0 || length > uint64(len(b)-size) {
		return nil, nil, false
	}
	return b[size:][:length:length], b[size:][length:], true
}

var errMalformed = errors.New("a record of the journal is malformed")

func decodeOps(encoded []byte, visit func(op)) error {
	for len(encoded) > 0 {
		kind, rest := opKind(encoded[0]), encoded[1:]
		var fields [3][]byte
		for i := range fields {
			var ok bool
			if fields[i], rest, ok = cutField(rest); !ok {
				return errMalformed
			}
		}
		if kind > opProof || kind == opAccept && len(fields[2]) != 8 {
			return errMalformed
		}
		if kind != opProof {
			visit(op{kind, string(fields[0]), fields[1], bytes.Clone(fields[2])})
		}
		encoded = rest
	}
	return nil
}
