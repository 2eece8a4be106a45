package disk

import (
	"bytes"
	"fmt"

	"go.etcd.io/bbolt"

	"github.com/michord/michord/internal/codec"
)

// Get returns a copy of a key's value, or nil if it has none.
func (db *DB) Get(bucket string, key []byte) (value []byte, err error) {
	err = db.bolt.View(func(tx *bbolt.Tx) error {
		if b := tx.Bucket([]byte(bucket)); b != nil {
			value = bytes.Clone(b.Get(key))
		}
		return nil
	})
	return value, err
}

// Scan visits a bucket's keys in order, starting at from, until visit returns
// false. The slices are valid only during the visit. A transaction is open
// meanwhile, so visit must not wait for anything or use the database.
func (db *DB) Scan(bucket string, from []byte, visit func(key, value []byte) bool) error {
	return db.bolt.View(func(tx *bbolt.Tx) error {
		b := tx.Bucket([]byte(bucket))
		if b == nil {
			return nil
		}
		c := b.Cursor()
		for k, v := c.Seek(from); k != nil && visit(k, v); {
			k, v = c.Next()
		}
		return nil
	})
}

// Buckets lists the buckets whose names start with prefix.
func (db *DB) Buckets(prefix string) (names []string, err error) {
	err = db.bolt.View(func(tx *bbolt.Tx) error {
		c := tx.Cursor()
		for k, _ := c.Seek([]byte(prefix)); k != nil && bytes.HasPrefix(k, []byte(prefix)); k, _ = c.Next() {
			names = append(names, string(k))
		}
		return nil
	})
	return names, err
}

// After is the first key that sorts after key, as a new slice.
func After(key []byte) []byte { return append(bytes.Clone(key), 0) }

// Setting is a value that a node keeps once, such as its key.
type Setting[T any] string

// Load returns the value, or the zero value and false if none was saved.
func (s Setting[T]) Load(db *DB) (value T, found bool, err error) {
	b, err := db.Get(nodeBucket, []byte(s))
	if err == nil && b != nil {
		value, err = codec.Decode[T](b)
	}
	if err != nil {
		return value, false, fmt.Errorf("read %q from %s: %w", string(s), db.dir, err)
	}
	return value, b != nil, nil
}

// Put adds the value to a batch.
func (s Setting[T]) Put(b *Batch, value T) { b.Put(nodeBucket, []byte(s), codec.Encode(value)) }

// Save writes the value durably.
func (s Setting[T]) Save(db *DB, value T) error {
	var b Batch
	s.Put(&b, value)
	return db.Write(&b)
}
