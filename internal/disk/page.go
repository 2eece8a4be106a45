package disk

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"hash/fnv"
	"os"
	"sort"
)

// bbolt trusts its file: a wrong offset makes it read outside its map, and a wrong page
// number can make it recurse without end. So this package reads the pages itself, with
// every bound checked, and lets bbolt change only pages that it has found well-formed.
//
// This is version 2 of bbolt's layout, in the byte order of the machine:
//
//	page header     id (8 bytes), kind (2), count of elements (2), further pages (4)
//	branch element  offset of the key from the element (4), its length (4), child page (8)
//	leaf element    flags (4), offset of the key (4), its length (4), the value's length (4)
//	bucket's value  root page (8), sequence (8), and the one leaf itself if the root is 0
//	meta            magic, version, page size, flags (4 each), root, sequence, freelist,
//	                count of pages, transaction, FNV-1a of all those (8 each)
const (
	pageHeader, elementSize, bucketHeader = 16, 16, 16

	branchKind, leafKind, freelistKind = 0x01, 0x02, 0x10
	bucketFlag                         = 0x01

	boltMagic, boltVersion = 0xED0CDAED, 2
	// These are offsets in a meta page.
	metaPageSize, metaRoot, metaFreelist, metaPages, metaTx, metaSum, metaEnd = 24, 32, 48, 56, 64, 72, 80

	// longFreelist in a header's count says that the real count comes first in the list.
	longFreelist = 0xFFFF
	// maxDepth is more than any tree has, so a deeper one has a cycle.
	maxDepth = 48
)

var native = binary.NativeEndian

type pageID uint64

// meta is the start of one of bbolt's two meta pages, which say where a transaction's trees
// are. Transactions write them alternately.
type meta [metaEnd]byte

func (m *meta) field(offset int) uint64 { return native.Uint64(m[offset:]) }

func (m *meta) sum() uint64 {
	h := fnv.New64a()
	h.Write(m[pageHeader:metaSum])
	return h.Sum64()
}

func readMeta(file *os.File, offset int64) (m meta, valid bool) {
	_, err := file.ReadAt(m[:], offset)
	return m, err == nil && native.Uint32(m[pageHeader:]) == boltMagic && native.Uint32(m[pageHeader+4:]) == boltVersion &&
		m.sum() == m.field(metaSum)
}

// newestMeta returns the meta that bbolt would use, and whether the other is valid too.
func newestMeta(file *os.File) (m meta, both bool, err error) {
	first, firstValid := readMeta(file, 0)
	for size := int64(1 << 10); size <= 1<<24; size *= 2 {
		if firstValid {
			size = int64(native.Uint32(first[metaPageSize:]))
		}
		second, secondValid := readMeta(file, size)
		secondValid = secondValid && int64(native.Uint32(second[metaPageSize:])) == size
		switch {
		case secondValid && (!firstValid || second.field(metaTx) > first.field(metaTx)):
			return second, firstValid, nil
		case firstValid:
			return first, secondValid, nil
		}
	}
	return m, false, corruptf("it has no valid meta page")
}

// pages reads the pages of the file that belong to one transaction.
type pages struct {
	file *os.File
	// mapped is the file's memory map, or nil if pages are read with system calls.
	mapped   []byte
	pageSize int
	count    pageID
	freelist freelist
}

func (f *pages) offset(id pageID) int64 { return int64(id) * int64(f.pageSize) }

// spanOf returns the number of pages that size bytes take.
func (f *pages) spanOf(size int) pageID { return pageID((size + f.pageSize - 1) / f.pageSize) }

func (f *pages) read(id, span pageID) ([]byte, error) {
	if id < 2 || id >= f.count || span > f.count-id {
		return nil, corruptf("page %d reaches outside the file", id)
	}
	if f.mapped != nil {
		return f.mapped[f.offset(id):f.offset(id+span):f.offset(id+span)], nil
	}
	b := make([]byte, f.offset(span))
	if _, err := f.file.ReadAt(b, f.offset(id)); err != nil {
		return nil, corruptf("page %d cannot be read: %v", id, err)
	}
	return b, nil
}

// readWithOverflow returns a page together with the overflow pages that continue it.
func (f *pages) readWithOverflow(id pageID) ([]byte, error) {
	b, err := f.read(id, 1)
	switch {
	case err != nil:
		return nil, err
	case pageID(native.Uint64(b)) != id:
		return nil, corruptf("page %d has a wrong header", id)
	case native.Uint32(b[12:]) > 0:
		return f.read(id, 1+pageID(native.Uint32(b[12:])))
	}
	return b, nil
}

// page reads and parses a page of a tree. It refuses a free page, since that may be an older
// version of the one that was meant.
func (f *pages) page(id pageID) (page, error) {
	if f.freelist.has(id) {
		return page{}, corruptf("page %d is both in use and free", id)
	}
	b, err := f.readWithOverflow(id)
	if err != nil {
		return page{}, err
	}
	return parsePage(id, b)
}

// page is a branch or a leaf of a B+tree. Its id is 0 if it is inline, which means stored
// inside its bucket's value.
type page struct {
	id    pageID
	bytes []byte
	count int
	leaf  bool
	// miscounted means that the header's count is wrong, and count is the true one.
	miscounted bool
}

func parsePage(id pageID, b []byte) (page, error) {
	if len(b) < pageHeader {
		return page{}, corruptf("a bucket is cut short")
	}
	kind := native.Uint16(b[8:])
	p := page{id: id, bytes: b, count: int(native.Uint16(b[10:])), leaf: kind == leafKind}
	if len(b) >= pageHeader+elementSize {
		// The first key directly follows the last element, so its offset gives the count a second time.
		// If the two disagree and the page is consistent with the offset, the header's count is the
		// damaged one.
		if start, _, _ := p.extent(0); start != pageHeader+uint64(p.count)*elementSize && start < uint64(len(b)) {
			other := page{id: id, bytes: b, count: int(start-pageHeader) / elementSize, leaf: p.leaf, miscounted: true}
			if _, packed := other.packed(); packed && other.count > 0 {
				p = other
			}
		}
	}
	if !p.leaf && (kind != branchKind || id == 0 || p.count == 0) || pageHeader+p.count*elementSize > len(b) {
		return page{}, corruptf("page %d has a wrong header", id)
	}
	return p, nil
}

func (p *page) element(i int) []byte { return p.bytes[pageHeader+i*elementSize:][:elementSize] }

// extent returns the offsets that element i gives for the start of its key, the start of its
// value and the end of its value. They are not checked.
func (p *page) extent(i int) (start, middle, end uint64) {
	e, valueSize := p.element(i), uint64(0)
	if p.leaf {
		e, valueSize = e[4:], uint64(native.Uint32(e[12:]))
	}
	start = uint64(pageHeader+i*elementSize) + uint64(native.Uint32(e))
	middle = start + uint64(native.Uint32(e[4:]))
	return start, middle, middle + valueSize
}

// item returns element i's key and value, or nothing if they are outside the page.
func (p *page) item(i int) (key, value []byte) {
	start, middle, end := p.extent(i)
	if end > uint64(len(p.bytes)) {
		return nil, nil
	}
	return p.bytes[start:middle:middle], p.bytes[middle:end:end]
}

func (p *page) key(i int) []byte {
	key, _ := p.item(i)
	return key
}

func (p *page) child(i int) pageID { return pageID(native.Uint64(p.element(i)[8:])) }

// search returns, in a leaf, the index at which key is or would be. In a branch it returns the
// index of the child that covers key.
func (p *page) search(key []byte) int {
	if p.leaf {
		return sort.Search(p.count, func(i int) bool { return bytes.Compare(p.key(i), key) >= 0 })
	}
	return sort.Search(p.count-1, func(i int) bool { return bytes.Compare(p.key(i+1), key) > 0 })
}

// packed reports whether the keys and values follow the elements and each other with no space
// between, as bbolt writes them. size is where the last value ends.
func (p *page) packed() (size int, ok bool) {
	at := uint64(pageHeader + p.count*elementSize)
	for i := range p.count {
		start, middle, end := p.extent(i)
		if start != at || middle == start || end > uint64(len(p.bytes)) {
			return 0, false
		}
		at = end
	}
	return int(at), true
}

// bounds is what a page's ancestors say about it: its first key, and a key greater than its
// last. A root has neither, and the last page of a level has no limit.
type bounds struct{ first, limit []byte }

func (p *page) boundsOf(child int, own bounds) bounds {
	own.first = p.key(child)
	if own.first == nil {
		own.first = []byte{}
	}
	if child+1 < p.count {
		own.limit = p.key(child + 1)
	}
	return own
}

// wellFormed reports whether a page is exactly as bbolt lays one out, with its keys in order
// and within their bounds. Only then will bbolt put a write in the right place. flags are
// those that a leaf's elements should have.
func (f *pages) wellFormed(p *page, within bounds, flags uint32) bool {
	size, packed := p.packed()
	if !packed || p.miscounted || p.id == 0 && size != len(p.bytes) || p.id != 0 && f.spanOf(size) != f.spanOf(len(p.bytes)) {
		return false
	}
	var last []byte
	for i := range p.count {
		key := p.key(i)
		if bytes.Compare(last, key) >= 0 || p.leaf && native.Uint32(p.element(i)) != flags {
			return false
		}
		last = key
	}
	return (within.first == nil || p.count > 0 && bytes.Equal(p.key(0), within.first)) &&
		(within.limit == nil || bytes.Compare(last, within.limit) < 0)
}

// walk visits every page of a tree, parents first and leaves in order.
func (f *pages) walk(root page, visit func(*page, bounds) error) error {
	left := f.count // a tree with a cycle would have more pages than the file
	var from func(p page, within bounds, depth int) error
	from = func(p page, within bounds, depth int) error {
		if left--; left == 0 || depth > maxDepth {
			return corruptf("page %d is in a cycle", p.id)
		}
		if err := visit(&p, within); err != nil || p.leaf {
			return err
		}
		for i := range p.count {
			child, err := f.page(p.child(i))
			if err == nil {
				err = from(child, p.boundsOf(i, within), depth+1)
			}
			if err != nil {
				return err
			}
		}
		return nil
	}
	return from(root, bounds{}, 0)
}

// freelist is the page that lists the ids of the free pages, in order.
type freelist struct {
	id    pageID
	bytes []byte
	ids   []byte
}

func (f *pages) freelistAt(id pageID) (freelist, error) {
	b, err := f.readWithOverflow(id)
	if err != nil {
		return freelist{}, err
	}
	count, ids := uint64(native.Uint16(b[10:])), b[pageHeader:]
	if count == longFreelist {
		count, ids = native.Uint64(ids), ids[8:]
	}
	if native.Uint16(b[8:]) != freelistKind || count > uint64(len(ids)/8) {
		return freelist{}, corruptf("the list of free pages has a wrong header")
	}
	return freelist{id, b, ids[:8*count]}, nil
}

func (l freelist) len() int        { return len(l.ids) / 8 }
func (l freelist) at(i int) pageID { return pageID(native.Uint64(l.ids[8*i:])) }

func (l freelist) has(id pageID) bool {
	_, found := sort.Find(l.len(), func(i int) int { return cmp.Compare(id, l.at(i)) })
	return found
}

// corruptError says what is wrong with the structure of the file, or with a row that the
// database cannot do without. Unlike a damaged row, such damage cannot be confined to a gap.
type corruptError string

func corruptf(format string, args ...any) error { return corruptError(fmt.Sprintf(format, args...)) }

func (e corruptError) Error() string { return string(e) }
