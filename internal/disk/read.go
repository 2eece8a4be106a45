package disk

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"github.com/tidwall/btree"
	"go.etcd.io/bbolt"

	"github.com/michord/michord/internal/codec"
)

// over returns the changes to a bucket that are in memory, the newest first, and
// whether they hide all that bbolt has. db.mu is held.
func (db *DB) over(bucket string) (found [2]*changes, hidden bool) {
	if found[0] = db.newer.buckets[bucket]; found[0] != nil && found[0].dropped {
		return found, true
	}
	if db.checkpoint != nil {
		found[1] = db.checkpoint.layer.buckets[bucket]
	}
	return found, found[1] != nil && found[1].dropped
}

// Get returns a key's value, which must not be changed, or nil if it has none.
func (db *DB) Get(bucket string, key []byte) ([]byte, error) {
	value, tx, err := db.find(bucket, key)
	if tx == nil {
		return slices.Clip(value), err
	}
	defer tx.Rollback() //nolint:errcheck // it fails only if repeated
	return stored(tx, bucket, key), nil
}

// find returns what the layers say of a key, or else a transaction in which to look.
// That begins under the lock, so that it cannot see a later checkpoint half done.
func (db *DB) find(bucket string, key []byte) ([]byte, *bbolt.Tx, error) {
	db.mu.RLock()
	defer db.mu.RUnlock()
	layers, hidden := db.over(bucket)
	for _, c := range layers {
		if c != nil {
			if value, changed := c.keys.Get(string(key)); changed {
				return value, nil, nil
			}
		}
	}
	if hidden {
		return nil, nil, nil
	}
	tx, err := db.bolt.Begin(false)
	return nil, tx, err
}

func stored(tx *bbolt.Tx, bucket string, key []byte) []byte {
	if b := tx.Bucket([]byte(bucket)); b != nil {
		return bytes.Clone(b.Get(key))
	}
	return nil
}

// Scan visits a bucket's keys in order, starting at from, until visit returns
// false. The slices are valid only during the visit. Commits wait meanwhile, so
// visit must stop soon, and must not wait for anything or use the database.
func (db *DB) Scan(bucket string, from []byte, visit func(key, value []byte) bool) error {
	db.mu.RLock()
	defer db.mu.RUnlock()
	layers, hidden := db.over(bucket)
	return db.bolt.View(func(tx *bbolt.Tx) error {
		var sources []source
		for _, c := range layers {
			if c != nil {
				sources = append(sources, layerSource(c.keys.Iter(), from))
			}
		}
		if b := tx.Bucket([]byte(bucket)); b != nil && !hidden {
			cursor := b.Cursor()
			s := source{next: cursor.Next}
			s.key, s.value = cursor.Seek(from)
			sources = append(sources, s)
		}
		merge(sources, visit)
		return nil
	})
}

// source yields keys in order, and then a nil key. A nil value is a deletion.
type source struct {
	key, value []byte
	next       func() (key, value []byte)
}

func layerSource(keys btree.MapIter[string, []byte], from []byte) (s source) {
	current := func(ok bool) (key, value []byte) {
		if !ok {
			return nil, nil
		}
		return append([]byte{}, keys.Key()...), keys.Value()
	}
	s.key, s.value = current(keys.Seek(string(from)))
	s.next = func() (key, value []byte) { return current(keys.Next()) }
	return s
}

// merge takes each key from the first source that has it.
func merge(sources []source, visit func(key, value []byte) bool) {
	for {
		var key, value []byte
		for _, s := range sources {
			if s.key != nil && (key == nil || bytes.Compare(s.key, key) < 0) {
				key, value = s.key, s.value
			}
		}
		if key == nil || value != nil && !visit(key, value) {
			return
		}
		for i := range sources {
			if s := &sources[i]; s.key != nil && bytes.Equal(s.key, key) {
				s.key, s.value = s.next()
			}
		}
	}
}

// Buckets lists the buckets that have keys, and whose names start with prefix.
func (db *DB) Buckets(prefix string) (names []string, err error) {
	db.mu.RLock()
	for name := range db.newer.buckets {
		names = append(names, name)
	}
	if db.checkpoint != nil {
		for name := range db.checkpoint.layer.buckets {
			names = append(names, name)
		}
	}
	db.mu.RUnlock()
	err = db.bolt.View(func(tx *bbolt.Tx) error {
		return tx.ForEach(func(name []byte, _ *bbolt.Bucket) error {
			names = append(names, string(name))
			return nil
		})
	})
	slices.Sort(names)
	return slices.DeleteFunc(slices.Compact(names), func(name string) bool {
		empty := true
		if err == nil && strings.HasPrefix(name, prefix) {
			err = db.Scan(name, nil, func(_, _ []byte) bool { empty = false; return false })
		}
		return empty
	}), err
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
