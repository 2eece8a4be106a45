package disk

import (
	"fmt"

	"go.etcd.io/bbolt"
)

// Batch is a list of changes. It keeps the slices that it is given. A bucket
// comes into being with its first key.
type Batch struct {
	ops  []op
	size int
}

type opKind byte

const (
	opPut opKind = iota
	opAppend
	opDelete
	opDrop
	opDropIfEmpty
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

// DropIfEmpty removes a bucket that has no keys left.
func (b *Batch) DropIfEmpty(bucket string) { b.add(op{opDropIfEmpty, bucket, nil, nil}) }

// Size is the bytes of keys and values in the batch.
func (b *Batch) Size() int { return b.size }

// check finds what bbolt would refuse, before that can fail the batches that
// share a transaction with this one.
func (b *Batch) check() error {
	for _, o := range b.ops {
		if (o.kind == opPut || o.kind == opAppend) && (o.bucket == "" || len(o.key) == 0 || len(o.key) > bbolt.MaxKeySize) {
			return fmt.Errorf("the bucket %q cannot take a key of %d bytes", o.bucket, len(o.key))
		}
	}
	return nil
}

func (b *Batch) apply(tx *bbolt.Tx) error {
	for _, o := range b.ops {
		if err := o.apply(tx); err != nil {
			return err
		}
	}
	return nil
}

func (o op) apply(tx *bbolt.Tx) (err error) {
	name := []byte(o.bucket)
	bucket := tx.Bucket(name)
	if bucket == nil {
		if o.kind != opPut && o.kind != opAppend {
			return nil
		}
		if bucket, err = tx.CreateBucket(name); err != nil {
			return err
		}
	}
	switch o.kind {
	case opDropIfEmpty:
		if first, _ := bucket.Cursor().First(); first != nil {
			return nil
		}
		return tx.DeleteBucket(name)
	case opDrop:
		return tx.DeleteBucket(name)
	case opDelete:
		return bucket.Delete(o.key)
	case opAppend:
		bucket.FillPercent = 0.9
	}
	return bucket.Put(o.key, o.value)
}
