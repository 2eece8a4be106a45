package disk

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/michord/michord/internal/formats/codec"
)

// snapshot is the file as one transaction left it. It never changes. Its pages stay intact
// during the next transaction, which writes only to other pages, but not during the one after.
// So publish waits for its readers before a further transaction can begin.
type snapshot struct {
	pages
	meta meta
	// bothMetas is false if one meta page is invalid, so that this may not be the latest
	// transaction.
	bothMetas bool
	// names are those of the buckets that are in the file, in order.
	names    []string
	buckets  map[string]*bucket
	progress progress
	// fingerprint is a checksum of the freelist and the tree of buckets, which every transaction
	// relies on. It reveals damage to them since the snapshot was loaded.
	fingerprint uint32
	// needsRepair means that bbolt must not write until the file has been repaired.
	needsRepair bool
}

// bucket describes one bucket of a snapshot. If all its rows are lost, it may have only a
// tally.
type bucket struct {
	tally
	codec rowCodec
	// value is the bucket's row in the tree of buckets, and root is decoded from it.
	value []byte
	root  pageID
}

func (s *snapshot) tx() uint64 { return s.meta.field(metaTx) }

// freeBytes returns the size of the file's free pages.
func (s *snapshot) freeBytes() int64 { return s.offset(pageID(s.freelist.len())) }

// rootOf returns a bucket's root page, or an empty leaf if b is nil or is not in the file.
func (s *snapshot) rootOf(b *bucket) (page, error) {
	switch {
	case b == nil || b.value == nil:
		return page{leaf: true}, nil
	case b.root == 0:
		return parsePage(0, b.value[bucketHeader:])
	}
	return s.page(b.root)
}

func (s *snapshot) walkBucket(b *bucket, visit func(*page, bounds) error) error {
	root, err := s.rootOf(b)
	if err != nil || root.bytes == nil {
		return err
	}
	return s.walk(root, visit)
}

// bucketTree returns the root of the tree whose rows are the buckets.
func (s *snapshot) bucketTree() (page, error) { return s.page(pageID(s.meta.field(metaRoot))) }

// load reads the newest transaction's list of buckets, their tallies and the progress. It
// reuses mapped if that is long enough. It returns a snapshot even with an error, because the
// caller must release its mapping.
func load(file *os.File, mapped []byte) (*snapshot, error) {
	s := &snapshot{pages: pages{file: file, mapped: mapped}, buckets: map[string]*bucket{}}
	info, err := file.Stat()
	if err != nil {
		return s, err
	}
	if info.Size() == 0 {
		return s, corruptf("it is empty")
	}
	if s.meta, s.bothMetas, err = newestMeta(file); err != nil {
		return s, err
	}
	s.pageSize, s.count = int(native.Uint32(s.meta[metaPageSize:])), pageID(s.meta.field(metaPages))
	if size := s.offset(s.count); info.Size() < size {
		return s, corruptf("it has %d bytes of %d", info.Size(), size)
	} else if int64(len(mapped)) < size {
		s.mapped = mapFile(file, size)
	}
	return s, catchFault(s.readBuckets)
}

func (s *snapshot) readBuckets() (err error) {
	if s.freelist, err = s.freelistAt(pageID(s.meta.field(metaFreelist))); err != nil {
		return err
	}
	s.fingerprint = crc32.Checksum(s.freelist.bytes, castagnoli)
	root, err := s.bucketTree()
	if err != nil {
		return err
	}
	var found []*bucket
	err = s.walk(root, func(p *page, within bounds) error {
		s.fingerprint = crc32.Update(s.fingerprint, castagnoli, p.bytes)
		s.needsRepair = s.needsRepair || !s.wellFormed(p, within, bucketFlag)
		if _, packed := p.packed(); p.leaf && !packed {
			return corruptf("the list of buckets at page %d cannot be read", p.id)
		}
		for i := 0; p.leaf && i < p.count; i++ {
			name, value := p.item(i)
			if len(value) < bucketHeader || native.Uint64(value) != 0 && len(value) != bucketHeader {
				return corruptf("the bucket %q has a wrong header", name)
			}
			s.names, found = append(s.names, string(name)), append(found, &bucket{value: value, root: pageID(native.Uint64(value))})
		}
		return nil
	})
	if err != nil {
		return err
	}
	named := func(name string) *bucket {
		if i := slices.Index(s.names, name); i >= 0 {
			return found[i]
		}
		return nil
	}
	own, err := s.rows(named(journalBucket))
	if err != nil {
		return err
	}
	tallies := map[string]tally{}
	if _, undamaged := codecOf(journalBucket).verify([]byte(progressKey), own[progressKey]); undamaged {
		tallies, err = s.readInternal(own)
	} else {
		err = s.readOlderFormat(own, named(nodeBucket))
	}
	if err == nil && s.progress.current() {
		err = s.matchNames(tallies)
	}
	for i, name := range s.names {
		s.buckets[name] = found[i]
	}
	for name, t := range tallies {
		if s.buckets[name] == nil {
			s.buckets[name] = &bucket{}
		}
		s.buckets[name].tally = t
	}
	for name, b := range s.buckets {
		b.codec = codecOf(name)
	}
	return err
}

// rows returns all the rows of a small bucket as they are stored, unverified.
func (s *snapshot) rows(b *bucket) (map[string][]byte, error) {
	rows := map[string][]byte{}
	return rows, s.walkBucket(b, func(p *page, within bounds) error {
		s.needsRepair = s.needsRepair || !s.wellFormed(p, within, 0)
		for i := 0; p.leaf && i < p.count; i++ {
			key, stored := p.item(i)
			rows[string(key)] = stored
		}
		return nil
	})
}

// readInternal decodes the rows of journalBucket: the progress, whose checksum the caller has
// verified, and the tallies.
func (s *snapshot) readInternal(rows map[string][]byte) (tallies map[string]tally, err error) {
	if s.progress, err = codec.Decode[progress](rows[progressKey][sumSize:]); err != nil {
		return nil, corruptf("its progress cannot be read")
	}
	if s.progress.Version > Version {
		return nil, newerFormatError(s.progress.Version)
	}
	delete(rows, progressKey)
	tallies, own := map[string]tally{}, codecOf(journalBucket)
	for key, stored := range rows {
		_, undamaged := own.verify([]byte(key), stored)
		if undamaged {
			tallies[strings.TrimPrefix(key, tallyPrefix)], undamaged = decodeTally(stored[sumSize:])
		}
		if !undamaged {
			return nil, corruptf("the tally of a bucket fails its checksum")
		}
	}
	return tallies, nil
}

// readOlderFormat reads the version and progress of a file that is new, or of format 1 or 2. A
// file of the current format whose progress is damaged also comes here, and is refused.
func (s *snapshot) readOlderFormat(own map[string][]byte, node *bucket) error {
	settings, err := s.rows(node)
	if err != nil || len(s.names) == 0 {
		return err
	}
	if len(settings[versionKey]) != len(versionValue) {
		return corruptf("it has no readable version")
	}
	switch version := binary.BigEndian.Uint32(settings[versionKey]); {
	case version > Version:
		return newerFormatError(version)
	case version == 1 && len(own) == 0:
		return nil
	case version == 2 && len(own) == 1:
		if s.progress, err = codec.Decode[progress](bytes.Clone(own[progressKey])); err == nil && s.progress.Version == 0 {
			return nil
		}
	}
	return corruptf("its version or its progress is wrong")
}

// matchNames verifies the buckets' names, which have no checksums, against the tallies' names,
// which do. If there are as many of each, a name that differs is damaged, and is replaced by
// the tally's.
func (s *snapshot) matchNames(tallies map[string]tally) error {
	want := append(slices.Collect(maps.Keys(tallies)), journalBucket)
	slices.Sort(want)
	if len(want) == len(s.names) {
		s.needsRepair, s.names = s.needsRepair || !slices.Equal(want, s.names), want
		return nil
	}
	for i, name := range s.names {
		if _, known := slices.BinarySearch(want, name); !known || i > 0 && name <= s.names[i-1] {
			return corruptf("the bucket %q has no tally", name)
		}
	}
	return nil
}

// newerFormatError is the format of a database that a later release wrote.
type newerFormatError uint32

func (e newerFormatError) Error() string {
	return fmt.Sprintf("has format %d, and this michord reads up to %d: run a newer one", uint32(e), Version)
}
