package disk

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"go.etcd.io/bbolt"
)

// Batch is a list of changes. It keeps the slices that it is given, and the database
// keeps the values, which must never change. A bucket comes into being with its first key, and ends with its last.
type Batch struct {
	ops  []op
	size int
}

// opKind's numbers are stored in the journal.
type opKind byte

const (
	opPut opKind = iota
	opAppend
	opDelete
	opDrop
	// opAccept's value is a transaction. It closes the gaps that were found before that.
	opAccept
	// opProof changes nothing. See proof.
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

// Append is Put for keys that come in rising order, whose pages can be filled.
func (b *Batch) Append(bucket string, key, value []byte) { b.add(op{opAppend, bucket, key, value}) }

// Delete removes a key, if it is there.
func (b *Batch) Delete(bucket string, key []byte) { b.add(op{opDelete, bucket, key, nil}) }

// Drop removes a whole bucket, if it is there.
func (b *Batch) Drop(bucket string) { b.add(op{opDrop, bucket, nil, nil}) }

// AcceptLoss closes the gaps that a bucket is known to have when the batch is written:
// what was lost in them is absent for good.
func (b *Batch) AcceptLoss(bucket string) { b.add(op{opAccept, bucket, nil, nil}) }

// Size is the bytes of keys and values in the batch.
func (b *Batch) Size() int { return b.size }

// check finds what bbolt would refuse, before it is in the journal for good.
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

// maxBatch keeps a record's length in 32 bits.
const maxBatch = 1 << 30

// An op is stored as its kind, and then its bucket, key and value, each behind its length.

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
