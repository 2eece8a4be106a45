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

// overlay is the memtables' changes to one bucket, which a read must lay over the file.
type overlay struct {
	// memtables has the active memtable's changes, and then the frozen one's. Either may be nil.
	memtables [2]*bucketChanges
	// hidden means that the bucket was dropped, so that nothing in the file counts.
	hidden bool
	// Gaps that were found before the transaction acceptedBefore are closed.
	acceptedBefore uint64
}

// overlayOf returns a bucket's overlay. The caller holds db.mu.
func (db *DB) overlayOf(bucket string) (o overlay) {
	for i := 0; i < len(o.memtables) && !o.hidden; i++ {
		if i == 0 {
			o.memtables[i] = db.active.buckets[bucket]
		} else if db.checkpoint != nil {
			o.memtables[i] = db.checkpoint.buckets[bucket]
		}
		if c := o.memtables[i]; c != nil {
			o.hidden, o.acceptedBefore = c.dropped, max(o.acceptedBefore, c.acceptedBefore)
		}
	}
	return o
}

// errGap ends a read of the file that reaches a gap.
var errGap = errors.New("rows may have been lost")

// reader is one read of a bucket in the file.
type reader struct {
	cursor
	root           page
	gaps           gaps
	acceptedBefore uint64
	// foundDamage means that the read has passed damage that no gap records yet.
	foundDamage bool
	pathBuffer  [6]position
}

// read runs work on a bucket in the file, and reports whether that found new damage. The
// caller holds db.pagesMu, and took it before releasing the db.mu under which it got o. So the
// snapshot cannot have part of a checkpoint that began after o was made.
func (db *DB) read(bucket string, o overlay, work func(*reader) error) (foundDamage bool, err error) {
	s := db.snapshot.Load()
	if s == nil {
		return false, ErrClosed
	}
	if err := db.damage.failed(); err != nil {
		return false, err
	}
	r := readers.Get().(*reader)
	defer func() { *r = reader{}; readers.Put(r) }()
	r.file, r.path, r.acceptedBefore = &s.pages, r.pathBuffer[:0], o.acceptedBefore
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
	_, corrupt := errors.AsType[corruptError](err)
	foundDamage = r.foundDamage || corrupt
	if foundDamage {
		db.damage.suspect(bucket)
	}
	if err != nil {
		err = damagedError(fmt.Sprintf("%s is damaged: in the bucket %q, %v", db.path, bucket, err))
	}
	return foundDamage, err
}

var readers = sync.Pool{New: func() any { return new(reader) }}

// reportDamage has new damage announced and repaired. The reader that found it must have
// released its locks.
func (db *DB) reportDamage() {
	db.announceDamage()
	db.maintenance.Fire()
}

// inGap reports whether rows may have been lost in a range that ends at or before the cursor's row.
func (r *reader) inGap(from, to []byte) bool {
	return before(from, to) && (r.afterDamage || r.gaps.overlap(from, to, r.acceptedBefore))
}

var errValue = errors.New("a value fails its checksum")

// Get returns a key's value, which must not be changed, or nil if it has none. It
// fails with ErrDamaged if the key's row is damaged or may have been lost.
func (db *DB) Get(bucket string, key []byte) (value []byte, err error) {
	db.mu.RLock()
	o := db.overlayOf(bucket)
	for _, c := range o.memtables {
		if c != nil {
			if value, changed := c.keys.Get(string(key)); changed {
				db.mu.RUnlock()
				return slices.Clip(value), nil
			}
		}
	}
	db.pagesMu.RLock()
	db.mu.RUnlock()
	foundDamage, err := db.read(bucket, o, func(r *reader) error {
		if err := r.seek(r.root, key); err != nil {
			return err
		}
		r.foundDamage = r.afterDamage
		if r.key != nil && bytes.Equal(r.key, key) {
			stored, undamaged := r.codec.value(r.key, r.stored)
			if !undamaged {
				return errValue
			}
			value = bytes.Clone(stored)
		} else if (r.afterDamage || r.gaps != nil) && r.inGap(key, After(key)) {
			return errGap
		}
		return nil
	})
	db.pagesMu.RUnlock()
	if foundDamage {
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

// ScanUndamaged is Scan, but skips gaps and damaged values instead of failing.
func (db *DB) ScanUndamaged(bucket string, from []byte, visit func(key, value []byte) bool) error {
	return db.scan(bucket, from, true, visit)
}

func (db *DB) scan(bucket string, from []byte, skipGaps bool, visit func(key, value []byte) bool) error {
	foundDamage, err := func() (bool, error) {
		db.mu.RLock()
		defer db.mu.RUnlock()
		db.pagesMu.RLock()
		defer db.pagesMu.RUnlock()
		o := db.overlayOf(bucket)
		var sources []source
		for _, c := range o.memtables {
			if c != nil {
				sources = append(sources, memtableSource(c.keys.Iter(), from))
			}
		}
		return db.read(bucket, o, func(r *reader) error { return r.merge(sources, from, skipGaps, visit) })
	}()
	if foundDamage {
		db.reportDamage()
	}
	return err
}

// source yields a memtable's keys in order, and then a nil key. A nil value is a deletion.
type source struct {
	key, value []byte
	next       func() (key, value []byte)
}

func memtableSource(keys btree.MapIter[string, []byte], from []byte) (s source) {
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

// merge visits the keys of the sources and the file in order. It takes each key's value from
// the first source that has the key, or else from the file.
func (r *reader) merge(sources []source, from []byte, skipGaps bool, visit func(key, value []byte) bool) error {
	err := r.seek(r.root, from)
	for last := []byte(nil); err == nil; {
		r.foundDamage = r.foundDamage || r.afterDamage
		key, value, inFile := r.key, []byte(nil), true
		for _, s := range slices.Backward(sources) {
			if s.key != nil && (key == nil || bytes.Compare(s.key, key) <= 0) {
				key, value, inFile = s.key, s.value, false
			}
		}
		if !skipGaps && (r.afterDamage || r.gaps != nil) {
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
		undamaged := true
		if inFile {
			if value, undamaged = r.codec.value(key, r.stored); !undamaged && !skipGaps {
				return errValue
			}
		}
		if undamaged && value != nil && !visit(key, value) {
			return nil
		}
		for i := range sources {
			if s := &sources[i]; s.key != nil && bytes.Equal(s.key, key) {
				s.key, s.value = s.next()
			}
		}
		last = key
		if bytes.Equal(r.key, key) {
			err = r.next()
		}
	}
	return err
}

// Buckets lists the buckets that have keys or a gap, and whose names start with prefix.
func (db *DB) Buckets(prefix string) (names []string, err error) {
	db.mu.RLock()
	names = slices.Collect(maps.Keys(db.active.buckets))
	if db.checkpoint != nil {
		names = slices.AppendSeq(names, maps.Keys(db.checkpoint.buckets))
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

// After returns the first key that sorts after key, in a new slice.
func After(key []byte) []byte { return append(bytes.Clone(key), 0) }

// Setting is the name of a value of type T that a node keeps one of, such as its private key.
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
