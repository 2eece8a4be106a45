package disk

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/tidwall/btree"

	"github.com/michord/michord/internal/formats/codec"
)

// overlay is the changes to a bucket that are in memory.
type overlay struct {
	// layers has the newest first. Either may be nil.
	layers [2]*changes
	// hidden means that they hide all that the file has.
	hidden bool
	// Gaps that were found before this transaction are closed.
	accepted uint64
}

// over is called with db.mu held.
func (db *DB) over(bucket string) (o overlay) {
	for i := 0; i < len(o.layers) && !o.hidden; i++ {
		if i == 0 {
			o.layers[i] = db.newer.buckets[bucket]
		} else if db.checkpoint != nil {
			o.layers[i] = db.checkpoint.layer.buckets[bucket]
		}
		if c := o.layers[i]; c != nil {
			o.hidden, o.accepted = c.dropped, max(o.accepted, c.accepted)
		}
	}
	return o
}

// errGap is what a read of the file ends with where rows may have been lost.
var errGap = errors.New("rows may have been lost")

// reader is one read of a bucket in the file.
type reader struct {
	cursor
	root     page
	gaps     gaps
	accepted uint64
	// met means that it has passed damage that no gap records yet.
	met  bool
	room [6]position
}

// read runs work on a bucket, and reports whether that met new damage. The caller has
// locked db.reading while it held db.mu, so that it cannot see a later checkpoint half done.
func (db *DB) read(bucket string, o overlay, work func(*reader) error) (met bool, err error) {
	s := db.snapshot.Load()
	if s == nil {
		return false, ErrClosed
	}
	if err := db.damage.failed(); err != nil {
		return false, err
	}
	r := readers.Get().(*reader) //nolint:errcheck // the pool has nothing else
	defer func() { *r = reader{}; readers.Put(r) }()
	r.file, r.path, r.accepted = &s.pages, r.room[:0], o.accepted
	err = catchFault(func() (err error) {
		b := s.buckets[bucket]
		if o.hidden {
			b = nil
		} else if b != nil {
			r.codec, r.gaps = b.codec, b.gaps
		}
		if r.root, err = s.rootOf(b); err != nil {
			return err
		}
		return work(r)
	})
	_, broken := errors.AsType[brokenError](err)
	if met = r.met || broken; met {
		db.damage.suspect(bucket)
	}
	if err != nil {
		err = damagedError(fmt.Sprintf("%s is damaged: in the bucket %q, %v", db.path, bucket, err))
	}
	return met, err
}

var readers = sync.Pool{New: func() any { return new(reader) }}

// reportDamage follows a read that met new damage, once that holds no lock.
func (db *DB) reportDamage() {
	db.announce()
	db.upkeep.Fire()
}

// inGap reports whether rows may have been lost in a range that ends at or before the cursor's row.
func (r *reader) inGap(from, to []byte) bool {
	return before(from, to) && (r.afterDamage || r.gaps.overlap(from, to, r.accepted))
}

var errValue = errors.New("a value fails its checksum")

// Get returns a key's value, which must not be changed, or nil if it has none. It
// fails with ErrDamaged if the key's row is damaged or may have been lost.
func (db *DB) Get(bucket string, key []byte) (value []byte, err error) {
	db.mu.RLock()
	o := db.over(bucket)
	for _, c := range o.layers {
		if c != nil {
			if value, changed := c.keys.Get(string(key)); changed {
				db.mu.RUnlock()
				return slices.Clip(value), nil
			}
		}
	}
	db.reading.RLock()
	db.mu.RUnlock()
	met, err := db.read(bucket, o, func(r *reader) error {
		if err := r.seek(r.root, key); err != nil {
			return err
		}
		if r.met = r.afterDamage; r.key != nil && bytes.Equal(r.key, key) {
			stored, sound := r.codec.value(r.key, r.stored)
			if !sound {
				return errValue
			}
			value = bytes.Clone(stored)
		} else if (r.afterDamage || r.gaps != nil) && r.inGap(key, After(key)) {
			return errGap
		}
		return nil
	})
	if db.reading.RUnlock(); met {
		db.reportDamage()
	}
	return value, err
}

// Scan visits a bucket's keys in order, starting at from, until visit returns
// false. The slices are valid only during the visit. Commits wait meanwhile, so
// visit must stop soon, and must not wait for anything or use the database.
// It ends with ErrDamaged where it comes to a gap.
func (db *DB) Scan(bucket string, from []byte, visit func(key, value []byte) bool) error {
	return db.scan(bucket, from, false, visit)
}

// ScanUndamaged is Scan, but passes over gaps.
func (db *DB) ScanUndamaged(bucket string, from []byte, visit func(key, value []byte) bool) error {
	return db.scan(bucket, from, true, visit)
}

func (db *DB) scan(bucket string, from []byte, salvage bool, visit func(key, value []byte) bool) error {
	met, err := func() (bool, error) {
		db.mu.RLock()
		defer db.mu.RUnlock()
		db.reading.RLock()
		defer db.reading.RUnlock()
		o := db.over(bucket)
		var sources []source
		for _, c := range o.layers {
			if c != nil {
				sources = append(sources, layerSource(c.keys.Iter(), from))
			}
		}
		return db.read(bucket, o, func(r *reader) error { return r.merge(sources, from, salvage, visit) })
	}()
	if met {
		db.reportDamage()
	}
	return err
}

// source yields a layer's keys in order, and then a nil key. A nil value is a deletion.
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

// merge takes each key from the first source that has it, or else from the file.
func (r *reader) merge(sources []source, from []byte, salvage bool, visit func(key, value []byte) bool) error {
	err := r.seek(r.root, from)
	for last := []byte(nil); err == nil; {
		r.met = r.met || r.afterDamage
		key, value, inFile := r.key, []byte(nil), true
		for _, s := range slices.Backward(sources) {
			if s.key != nil && (key == nil || bytes.Compare(s.key, key) <= 0) {
				key, value, inFile = s.key, s.value, false
			}
		}
		if !salvage && (r.afterDamage || r.gaps != nil) {
			if last != nil {
				from = After(last)
			}
			if r.inGap(from, key) {
				return errGap
			}
		}
		if key == nil {
			return nil
		}
		sound := true
		if inFile {
			if value, sound = r.codec.value(key, r.stored); !sound && !salvage {
				return errValue
			}
		}
		if sound && value != nil && !visit(key, value) {
			return nil
		}
		for i := range sources {
			if s := &sources[i]; s.key != nil && bytes.Equal(s.key, key) {
				s.key, s.value = s.next()
			}
		}
		if last = key; bytes.Equal(r.key, key) {
			err = r.next()
		}
	}
	return err
}

// Buckets lists the buckets that have keys or a gap, and whose names start with prefix.
func (db *DB) Buckets(prefix string) (names []string, err error) {
	db.mu.RLock()
	names = slices.Collect(maps.Keys(db.newer.buckets))
	if db.checkpoint != nil {
		names = slices.AppendSeq(names, maps.Keys(db.checkpoint.layer.buckets))
	}
	if s := db.snapshot.Load(); s != nil {
		names = slices.AppendSeq(names, maps.Keys(s.buckets))
	}
	db.mu.RUnlock()
	slices.Sort(names)
	return slices.DeleteFunc(slices.Compact(names), func(name string) bool {
		empty := true
		if err == nil && strings.HasPrefix(name, prefix) {
			err = db.Scan(name, nil, func(_, _ []byte) bool { empty = false; return false })
			if errors.Is(err, ErrDamaged) {
				empty, err = false, db.Err()
			}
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
