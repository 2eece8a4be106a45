package disk

import (
	"errors"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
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

// Size is the bytes of keys and values in the batch.
func (b *Batch) Size() int { return b.size }

func (b *Batch) apply(tx *bbolt.Tx) error {
	for _, o := range b.ops {
		if err := o.apply(tx); err != nil {
			return err
		}
	}
	return nil
}

func (o op) apply(tx *bbolt.Tx) (err error) {
	if o.kind == opDrop {
		if err := tx.DeleteBucket([]byte(o.bucket)); !errors.Is(err, bolterrors.ErrBucketNotFound) {
			return err
		}
		return nil
	}
	bucket := tx.Bucket([]byte(o.bucket))
	if o.kind == opDelete {
		if bucket == nil {
			return nil
		}
		return bucket.Delete(o.key)
	}
	if bucket == nil {
		if bucket, err = tx.CreateBucket([]byte(o.bucket)); err != nil {
			return err
		}
	}
	if o.kind == opAppend {
		bucket.FillPercent = 0.9
	}
	return bucket.Put(o.key, o.value)
}
